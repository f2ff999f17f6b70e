"""The second step of a fit: `condition` gives the posterior of one model. PyMC and ArviZ get the same density."""
