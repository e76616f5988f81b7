"""Regions along lines, and the tests built on them. NumPy and SciPy only."""
