"""`SmoothAR`: a long autoregression whose coefficients shrink with their lag."""
