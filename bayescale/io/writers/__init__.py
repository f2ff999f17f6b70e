"""One module for each format that other programs load. Each file is written whole or not at all."""
