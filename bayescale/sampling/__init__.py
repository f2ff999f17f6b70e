"""Priors, modes, NUTS and evidence, for any likelihood of named parameters."""
