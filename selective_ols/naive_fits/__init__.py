"""The ordinary fits of a selected model, which ignore the search, as statsmodels' results."""
