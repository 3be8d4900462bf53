"""Lifetimes with right-censoring.

A record has a row for each distinct time, in order. `failed` counts a row's failures, and `beyond`
the units that are left after so many rows. A law is numbered 2 · rows for the lower probability
after so many rows, and one more for the upper.
"""
