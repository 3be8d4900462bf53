"""Sampling the states of components, for systems that have no decision diagram."""
