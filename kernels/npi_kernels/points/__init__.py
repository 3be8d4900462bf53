"""The bounds at points: a first term times a series, for one case or for a tile of them."""
