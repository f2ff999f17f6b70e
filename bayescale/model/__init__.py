"""A model as an object of parts, the data as it sees them, and both together with a posterior."""
