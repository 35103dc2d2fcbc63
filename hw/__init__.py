"""The timing program, the board driver, instruments and the emulator. Internal."""
