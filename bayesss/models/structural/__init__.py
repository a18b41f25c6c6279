"""`Structural`: a trend, seasons and noise."""
