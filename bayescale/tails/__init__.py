"""Extremes: peaks over a threshold, and their generalized Pareto laws."""
