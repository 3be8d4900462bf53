"""The few operations that a table needs of a disk or a server, with one meaning on each of them."""
