"""The chips of the papers, with only what no other chip can use."""
