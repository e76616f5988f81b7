"""Logistic, Poisson, other generalised linear and Cox models, as a linear problem.

statsmodels fits the full model once, which gives its coefficients β and their
information R'R. Near β, the deviance of a submodel is a constant plus the RSS of
y = Rβ on that submodel's columns of R, and y is about normal with unit variance
(Lawless and Singhal, 1978). So R and y are reduced data like those of a linear
model with a known variance of 1, and the same search and inference run on them.
"""
