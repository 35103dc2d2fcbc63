"""A plain single-slope sensor, brought up from its description file alone."""
