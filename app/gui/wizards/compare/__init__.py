"""The dialog that compares dies."""
