"""Finding the settings at which a die works best: sweeps of any knobs, and a search."""
