"""A fit as one netCDF file, in today's format and from the earlier ones."""
