"""The bounds over whole grids, where neighbouring cells share their work."""
