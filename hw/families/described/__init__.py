"""The emulated die of any chip that a file describes."""
