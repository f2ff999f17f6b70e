"""Variograms, subordinators and densities."""
