"""Search rules, and the comparisons that they make. NumPy and SciPy only."""
