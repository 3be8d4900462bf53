"""Seeded draws. n and m are uniform from 1 to the limit, s from 1 to n, and k from 1 to m."""

import numpy as np


def points(limit, count, central=False, seed=0):
    """`central` puts k within 3 standard deviations of the mean number working."""
    generator = np.random.default_rng(seed)
    n, m = generator.integers(1, limit + 1, (2, count))
    s, k = generator.integers(1, n + 1), generator.integers(1, m + 1)
    if central:
        share = s / (n + 1)
        deviation = np.sqrt(m * share * (1 - share) * (n + 1.0 + m) / (n + 2))
        k = np.rint(m * share + generator.uniform(-3, 3, count) * deviation)
        k = np.clip(k, 1, m).astype(np.int64)
    return np.array([n, s, m, k])


def few_failures(count):
    generator = np.random.default_rng(0)
    n, m = generator.integers(6, 10**6 + 1, count), generator.integers(1, 101, count)
    return np.array([n, n - generator.integers(0, 6, count), m, generator.integers(1, m + 1)])


def searches(count):
    """m, k, p and failures. The targets are the round ones that engineers use, which often tie."""
    generator = np.random.default_rng(0)
    m = generator.integers(1, 101, count)
    targets = [0.5, 0.75, 0.8, 0.9, 0.95, 0.99, 0.999, 0.9999, 0.99999, 0.999999]
    return (
        m,
        generator.integers(1, m + 1),
        generator.choice(targets, count),
        generator.integers(0, 4, count),
    )


POINTS = {
    "limit 100": lambda count: points(100, count),
    "limit 1,000": lambda count: points(1000, count),
    "limit 1,000, central": lambda count: points(1000, count, central=True),
    "limit 100,000, central": lambda count: points(10**5, count, central=True),
    "0 to 5 failures, n to 1e6, m to 100": few_failures,
}
