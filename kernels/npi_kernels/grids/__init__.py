"""The NPI bounds over whole grids of (n, s, m, k), where neighbouring cells share their work."""
