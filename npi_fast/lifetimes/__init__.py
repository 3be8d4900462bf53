"""Lifetimes with right-censoring, and what they say of future units."""
