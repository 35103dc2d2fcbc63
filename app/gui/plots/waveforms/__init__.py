"""A timing program drawn in lanes, as a logic analyser draws what it has caught."""
