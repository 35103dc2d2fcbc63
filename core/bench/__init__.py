"""Frames and light from a source; a run, its operator and its cost."""
