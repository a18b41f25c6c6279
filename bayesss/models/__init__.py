"""What all models share, and a folder for each family."""
