"""From the conductivities of a fine grid to those of coarse cells."""
