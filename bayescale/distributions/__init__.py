"""For a user's own PyMC model: the distributions, and the way from its posterior to a `Fit`."""
