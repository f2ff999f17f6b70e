"""Pore spaces: generated, measured, and traced back to their generator."""
