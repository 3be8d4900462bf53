"""Systems of several component types, and what to add to them."""
