"""Example drivers for `py://`. Copy one to start your own; none imports sensorbench."""
