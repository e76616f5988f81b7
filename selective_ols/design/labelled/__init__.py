"""Coefficients that come with labels, from a fit or from the user, and the terms that they form."""
