"""What a mean is made of: formulas, formations, and other properties at any position."""
