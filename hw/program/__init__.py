"""The timing program, ways to build one, and the codes that counters carry."""
