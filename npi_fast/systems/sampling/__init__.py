"""Monte Carlo estimates of a system's bounds, where it is past the limits of the evaluators."""
