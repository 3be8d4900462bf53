"""Systems of several component types: their structures, and the test data of a type."""
