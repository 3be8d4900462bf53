"""Grids of an NPI bound by a recurrence (a march) that sums increments along one regular axis."""
