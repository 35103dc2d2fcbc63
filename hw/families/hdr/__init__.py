"""The multiple-transfer array: its pins, and the emulated die."""
