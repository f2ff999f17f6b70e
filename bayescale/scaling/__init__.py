"""Lags, increments, structure functions and exponents."""
