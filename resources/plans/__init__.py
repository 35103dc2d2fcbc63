"""The test plans that come with sensorbench."""
