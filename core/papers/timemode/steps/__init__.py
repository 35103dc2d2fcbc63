"""The calibrations: flat field, linearity and ramp."""
