"""The dialog that edits and runs test plans."""
