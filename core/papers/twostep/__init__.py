"""The TDI line sensor with column-parallel two-step single-slope ADCs.

"A 12-bit high-speed column-parallel two-step single-slope ADC for CMOS image sensors",
Sensors 14, 2014.
"""
