"""The Numba functions of the sparse model."""
