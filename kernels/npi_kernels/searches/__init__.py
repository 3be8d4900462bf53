"""Kernels that find how many tests, components or failures meet a target reliability."""
