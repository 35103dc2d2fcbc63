"""Finding the settings at which a die works best: sweeps of any settings, and a search."""
