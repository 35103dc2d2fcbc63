"""From a chip's program and a board to a bitstream: sizes, wiring, the system and the tools."""
