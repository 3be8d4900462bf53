"""The distribution of the number that work: weights, tails and sets of outcomes."""
