"""`ARMA`: a regression with seasonal ARIMA errors."""
