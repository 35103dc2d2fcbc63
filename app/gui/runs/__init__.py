"""Showing a running procedure: its progress, its questions and its cancel button."""
