"""What the two one-channel Kalman models, `ARMA` and `Structural`, share."""
