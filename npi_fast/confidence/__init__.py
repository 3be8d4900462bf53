"""Confidence limits on the failure probability of a series or parallel system."""
