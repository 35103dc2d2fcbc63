"""Sources of frames that describe their own sensor, and the registry of all sources."""
