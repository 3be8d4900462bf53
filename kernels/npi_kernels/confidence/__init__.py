"""Kernels for profile likelihoods, and for the search behind Buehler's confidence limits."""
