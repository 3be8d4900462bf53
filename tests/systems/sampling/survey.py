"""Measure coverage over more cases than the tests take: `python -m tests.systems.sampling.survey`."""

import math
import sys
import warnings

import numpy as np

from npi_fast import NPIWarning
from npi_fast.systems.sampling import estimates
from tests.systems.sampling.rare_cases import RARE, redundant_tree
from tests.systems.sampling.test_coverage import can_split, listed, scores, solved


def report(name, cases, samples):
    found = abs(scores(cases, samples))
    shares = ", ".join(f"{np.mean(found < width):.1%}" for width in (1, 2, 3))
    print(f"{name}, {samples} samples: of {len(found)}, {shares}; worst {found.max():.1f}")


def probabilities():
    report("small trees", listed(1000), 4096)
    report("redundant trees", solved(map(redundant_tree, range(300))), 4096)
    report("hard cases", solved(make() for make in RARE.values()) * 12, 4096)
    report("product of sums", solved([RARE["product of sums"]()]) * 40, 4096)


def splitting():
    estimates._Sampler._nodes = math.inf
    report("small trees", listed(400, can_split), 16384)
    report("redundant trees", solved(map(redundant_tree, range(60))), 16384)
    report("grid", solved([RARE["grid"]()]) * 25, 16384)
    report("hidden group", solved([RARE["hidden group"]()]) * 25, 16384)


if __name__ == "__main__":
    warnings.simplefilter("ignore", NPIWarning)
    for method in probabilities, splitting:
        if method.__name__ in sys.argv or len(sys.argv) == 1:
            print(method.__name__)
            method()
