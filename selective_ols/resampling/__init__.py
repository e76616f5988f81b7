"""Run a declared search again on resampled rows, and measure the models that it selects."""
