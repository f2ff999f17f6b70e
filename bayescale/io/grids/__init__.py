"""An array with the positions along its axes, and its place on the map."""
