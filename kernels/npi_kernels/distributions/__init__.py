"""Kernels for the distribution of the number of working components: weights, tails and events."""
