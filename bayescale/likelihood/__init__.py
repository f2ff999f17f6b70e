"""The lag and field likelihoods."""
