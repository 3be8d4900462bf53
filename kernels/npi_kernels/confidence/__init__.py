"""Profile likelihoods, and the search behind Buehler's limits."""
