"""`TVAR`: an autoregression whose partial correlations are random walks."""
