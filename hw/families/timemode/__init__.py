"""The time-mode imager: its pins, and the emulated die with its pixels."""
