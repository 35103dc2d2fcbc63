"""`sim://`: the user's Verilog on the pins of our controller, both under Verilator."""
