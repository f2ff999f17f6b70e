"""Random fields and pore spaces."""
