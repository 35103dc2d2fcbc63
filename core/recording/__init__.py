"""Recordings, and frames from any other file."""
