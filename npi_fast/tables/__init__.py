"""Lookup tables of results over grids of counts: defining, computing and reading them."""
