"""A sensor's own serial ports, and what its registers should hold, as timing programs."""
