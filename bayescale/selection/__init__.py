"""The first step of a fit: `select` prepares the data, and finds the mode of each candidate model."""
