"""The results class and what it shows: tables, explanations and plots."""
