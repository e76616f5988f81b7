"""The reduced problem, and the one path from it through search and error model to the tests."""
