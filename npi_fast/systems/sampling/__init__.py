"""Monte Carlo estimates of a system's bounds, where it is too large to compute them directly."""
