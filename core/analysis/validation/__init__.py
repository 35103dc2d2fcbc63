"""Checking frames before they are measured."""
