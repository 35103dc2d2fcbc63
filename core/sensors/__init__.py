"""Chip files, the catalogue of chips, and correction on the host."""
