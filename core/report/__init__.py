"""Datasheets and comparisons of dies, from their stored results."""
