"""What the columns of a table are: the value, the positions and the records."""
