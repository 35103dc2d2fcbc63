"""A module for each command. The docstring of its `run` is its line in the help."""
