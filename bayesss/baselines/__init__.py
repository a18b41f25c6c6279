"""The nearest statsmodels fits, as parameters of our processes."""
