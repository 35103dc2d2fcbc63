"""The picture in the middle of the window, with its figures."""
