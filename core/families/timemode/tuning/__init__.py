"""What can be changed by hand: knobs, curves and tables."""
