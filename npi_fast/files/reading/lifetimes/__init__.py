"""Sheets of lifetimes, with units that had not failed."""
