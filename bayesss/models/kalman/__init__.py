"""`Kalman`: a user's own state-space model, as a PyMC distribution."""
