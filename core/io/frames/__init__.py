"""The one reader of frames: a module for each format, and what they share. Enter by `clips`."""
