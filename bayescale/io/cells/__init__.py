"""From lines of text to a `Table` of named columns: rows, headers, numbers and dates."""
