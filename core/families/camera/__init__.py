"""Sensors that have no chip file: behind the user's driver, or known by their frames alone."""
