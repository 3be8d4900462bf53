"""The chance that a system of several component types works."""
