"""From a formula and a data frame to checked variables and a reduced design."""
