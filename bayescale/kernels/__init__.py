"""Compiling by numba, with the vectors and the small factorizations that its loops use."""
