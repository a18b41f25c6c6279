"""`SubsetAR`: an autoregression that keeps only some of its terms."""
