"""Estimates by sampling, for systems past the limits of the exact engine."""
