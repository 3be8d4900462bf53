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


def scattered(generator, count, least, most):
    """Distinct values in order, from a span that is widened if it is too short for them."""
    return np.sort(least + generator.choice(max(most - least, 2 * count), count, replace=False))


def random_grid(generator):
    """1 to 8 million cells, with one consecutive axis of 1,000 or more that runs either way.

    n and m are each of a size from 100 to 1e15. The other axes are scattered or consecutive, and
    count successes or failures, k or spares, from all of their range or from its first hundred.
    """
    cells = 1e6 * 8 ** generator.random()
    long = int(1000 * (cells / 1000) ** generator.random() ** 3)
    lengths = [max(round((cells / long) ** share), 1) for share in generator.dirichlet([1, 1, 1])]
    dimension = generator.integers(4)
    lengths.insert(dimension, max(long, -(-(10**6) // int(np.prod(lengths)))))

    def axis(at, least, most):
        if at != dimension and generator.random() < 0.7:
            return scattered(generator, lengths[at], least, most)
        first = int(
            generator.choice([least, generator.integers(least, max(most - lengths[at], least) + 1)])
        )
        return range(first, first + lengths[at])[:: generator.choice([1, 1, -1])]

    axes = {}
    for at, whole, parts in ((0, "n", ("s", "failures")), (2, "m", ("k", "spares"))):
        size = int(10 ** generator.uniform(2, generator.choice([4, 6, 14.9])))
        size = max(size, lengths[at + 1])
        axes[whole] = axis(
            at, size if at != dimension or generator.random() < 0.5 else 1, size + size // 4
        )
        reach = max(axes[whole][0], axes[whole][-1])
        axes[str(generator.choice(parts))] = axis(
            at + 1, 0, int(generator.choice([min(reach, 100), reach]))
        )
    return axes


def any_grid(generator):
    """1 to 100,000 cells, on short axes that are scattered, consecutive or evenly spaced."""
    cells = 1e5 ** generator.random() ** 0.5
    lengths = iter(max(round(cells**share), 1) for share in generator.dirichlet([1] * 4))

    def axis(least, most):
        length, step = next(lengths), int(generator.choice([0, 0, 0, 1, 5, 40]))
        if step:
            return range(least, least + length * step, step)
        return scattered(generator, length, least, most)

    axes = {}
    for whole, parts in (("n", ["s", "failures"]), ("m", ["k", "spares"])):
        size = int(10 ** generator.uniform(1, generator.choice([3, 9])))
        axes[whole] = axis(size, 2 * size)
        axes[str(generator.choice(parts))] = axis(0, size)
    return axes


def describe(axes):
    return ", ".join(
        f"{name} {axis[0]}:{axis[-1]}"
        if isinstance(axis, range)
        else f"{len(axis)} scattered {name} to {axis[-1]}"
        for name, axis in axes.items()
    )
