"""Commented bench files to start from. None has met its instrument."""
