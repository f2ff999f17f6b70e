"""Darcy flow through a block of rock, and what first-order theory says of it."""
