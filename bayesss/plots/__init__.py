"""Matplotlib figures of labelled arrays. They know no result class."""
