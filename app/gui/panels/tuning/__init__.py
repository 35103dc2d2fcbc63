"""Tuning by hand. Every page is built from what the chip's family offers."""
