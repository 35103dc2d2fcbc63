"""Measurements of what a sensor does over time: lag, dark current, and noise in detail."""
