"""What can be changed by hand: settings, curves and tables."""
