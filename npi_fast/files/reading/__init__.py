"""Reading users' files as their owners mean them."""
