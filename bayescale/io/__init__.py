"""Reading files and objects, and writing files whole."""
