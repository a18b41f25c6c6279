"""Numba recursions: arrays in, arrays out, each reverse pass beside its forward pass."""
