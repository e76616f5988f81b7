"""The reduced problem, the options of its search and fit, and the tests of what is selected."""
