"""Descriptions of other people's sensors, which `new-chip` offers as starting points."""
