"""Lamps and light meters: by hand and over SCPI, and keeping them safe."""
