"""Files that hold no field: positions to predict at, formation tops and sample variograms."""
