"""Conditional draws from a fit, new fields like its data, and the test of both against withheld values."""
