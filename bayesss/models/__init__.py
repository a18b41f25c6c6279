"""One small immutable specification a file."""
