"""`ChangePoint`: an autoregression that changes at unknown times."""
