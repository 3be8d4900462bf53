"""Kernels for lifetimes with right-censoring.

A risk table has a row for each distinct time, in order. `failures[i]` units failed at row i, and
`at_risk[i]` were left after the first i rows. A curve index names a step of a survival curve:
2i for the lower curve after i rows, and 2i + 1 for the upper.
"""
