"""The pixel ADC with multiple charge transfer.

C. Ma, "Pixel ADC design for hybrid CMOS image sensors", TU Delft, 2010.
"""
