"""A project's folder: each die's results and calibrations, stored as they finish."""
