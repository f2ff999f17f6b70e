"""Calibration and predictive checks."""
