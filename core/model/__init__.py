"""What a chip, its settings and its results are. Nothing here takes a frame."""
