"""Keeping a table safe on a disk or a server: the format, writing, reading and checking."""
