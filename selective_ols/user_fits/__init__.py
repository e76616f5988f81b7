"""Read and check a user's statsmodels fit, and make a source of it."""
