"""Dialogs that lead through a procedure."""
