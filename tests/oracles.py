"""Slow, plain references. Nothing here imports the code under test."""

from fractions import Fraction
from itertools import combinations

import mpmath


def lattice_intervals(n, s, m):
    """For each ordering of n tested and m future components, the least and most that may work.

    The threshold between working and failing lies between the s-th and the next tested component.
    """
    for tested in combinations(range(n + m), n):
        places = [-1, *tested, n + m]
        yield (places[s] - (s - 1) if s else 0), places[s + 1] - s


def counted_bounds(n, s, m, k):
    intervals = list(lattice_intervals(n, s, m))
    surely = sum(least >= k for least, _ in intervals)
    possibly = sum(most >= k for _, most in intervals)
    return Fraction(surely, len(intervals)), Fraction(possibly, len(intervals))


def beta_binomial_tails(n, s, m, k):
    """L and 1 - L to 40 digits, from the weights of exactly l working; for 1 ≤ s ≤ n, 1 ≤ k ≤ m.

    The tail away from the mean is summed until its terms stop mattering.
    """
    with mpmath.workdps(70):
        rising = k * (n + 1) > m * s
        working = k if rising else k - 1
        weight = (
            mpmath.binomial(s + working - 1, working)
            * mpmath.binomial(n - s + m - working, m - working)
            / mpmath.binomial(n + m, n)
        )
        total = weight
        while weight > total * 1e-48 and working != (m if rising else 0):
            low = working if rising else working - 1
            ratio = mpmath.mpf((s + low) * (m - low)) / ((low + 1) * (n - s + m - low))
            weight, working = (weight * ratio, working + 1) if rising else (weight / ratio, low)
            total += weight
        return (total, 1 - total) if rising else (1 - total, total)
