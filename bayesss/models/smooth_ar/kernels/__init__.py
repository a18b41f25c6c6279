"""The Numba recursions of this folder."""
