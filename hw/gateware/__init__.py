"""The controller in Verilog, and its place in a LiteX system. See docs/reference/board.md."""
