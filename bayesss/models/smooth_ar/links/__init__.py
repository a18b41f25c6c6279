"""`SmoothAR(sparse=True)`: each channel may or may not act on each other one."""
