"""Basics for the whole package: argument checks, result types and progress bars. Loads no NumPy."""
