"""Increments, structure functions, exponents and peaks over threshold."""
