"""The time-mode imager with clock stopping.

M. Kłosowski and Y. Sun, "Fixed Pattern Noise Reduction and Linearity Improvement in Time-Mode
CMOS Image Sensors", 2020, which builds on M. Kłosowski, "Hybrid-mode single-slope ADC with
improved linearity and reduced conversion time for CMOS image sensors", 2020.
"""
