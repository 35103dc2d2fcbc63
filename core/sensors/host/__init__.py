"""What all chips share whose flat field is corrected on the host."""
