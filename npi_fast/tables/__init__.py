"""Lookup tables: lazy sweeps, and storing, reading and checking them."""
