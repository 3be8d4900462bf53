"""Kernels for systems of several component types: voting subsystems in series, and BDDs."""
