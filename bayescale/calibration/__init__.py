"""How often the intervals hold the truth, measured by simulation."""
