"""Random fields on logs, grids and points."""
