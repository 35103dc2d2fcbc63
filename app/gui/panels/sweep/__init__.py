"""Sweeps, searches and the scan of the eye: what to try, and what came of it."""
