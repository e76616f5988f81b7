"""The sources of a reduced problem. Each also fits a chosen model the naive way."""
