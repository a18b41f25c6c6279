"""Scores, comparison, classification, and studies of many series."""
