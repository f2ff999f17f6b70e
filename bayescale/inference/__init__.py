"""Priors, maximum likelihood, sampling, PyMC models and saved results."""
