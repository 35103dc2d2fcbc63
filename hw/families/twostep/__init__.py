"""The two-step TDI sensor: its pins, its ramp DAC and the emulated die."""
