"""k-out-of-m systems of one component type: points, grids and searches."""
