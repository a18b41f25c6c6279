"""Fits and estimates, their derived quantities, and the file format."""
