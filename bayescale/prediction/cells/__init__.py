"""Draws of an average over each cell of a grid, a groundwater model or a set of polygons."""
