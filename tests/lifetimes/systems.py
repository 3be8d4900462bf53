"""Random systems in which some types have lifetimes."""

from fractions import Fraction
from functools import cache
from math import comb

import numpy as np

import npi_fast as npi
from tests.lifetimes import oracles
from tests.systems.trees import as_tests


def pattern_chances(rows, t):
    counts = oracles.listed_counts if len(rows) < 6 else oracles.survivor_counts
    weights = cache(lambda m, upper: oracles.working_weights(rows, t, m, upper, counts))
    return lambda upper, m, working: weights(m, upper)[working] / comb(m, working)


class Timed:
    """A case of `tests.systems.trees`, with lifetimes in place of most of its counts."""

    def __init__(self, case, seed):
        random = np.random.default_rng(seed)
        self.system, self._case = case.system, case
        self._rows = {
            name: oracles.seeded_rows(random, random.choice([5, 14]))
            for name, datum in case.data.items()
            if not isinstance(datum, Fraction) and random.random() < 0.8
        }
        lifetimes = {name: npi.Lifetimes(*oracles.columns(x)) for name, x in self._rows.items()}
        self.tests = as_tests(case.data) | lifetimes

    def at(self, t):
        patterns = {name: pattern_chances(rows, t) for name, rows in self._rows.items()}
        return self._case._replace(data=self._case.data | patterns)


def censored_sample(size, seed=0, share=0.5, scale=1.0):
    random = np.random.default_rng(seed)
    return npi.Lifetimes(scale * random.weibull(1.5, size), random.random(size) < share)
