"""Tables on a disk or a server: their format, and writing, reading and verifying them."""
