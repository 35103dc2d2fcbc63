"""The image in the middle of the window, with its metrics."""
