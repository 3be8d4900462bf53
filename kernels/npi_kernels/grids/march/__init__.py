"""A grid as lines along one evenly spaced axis, each found by adding up its increments."""
