"""The NPI bounds of single cases and of batches: a hypergeometric term times a series."""
