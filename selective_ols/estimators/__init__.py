"""The public estimators. They check options, and join a source to a search."""
