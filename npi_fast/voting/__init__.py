"""k-out-of-m systems of one component type: points, grids, searches, events and fuzzy data."""
