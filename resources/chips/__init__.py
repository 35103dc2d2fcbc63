"""The built-in chip descriptions."""
