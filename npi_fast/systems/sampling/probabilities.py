"""Sampling the shared types' probabilities. Given those, the system's own are exact."""

import math

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.progress import Advance
from npi_fast.systems.base import System
from npi_fast.systems.laws import Laws
from npi_fast.systems.sampling.cases import Case
from npi_fast.systems.sampling.lifetimes import BetasAndRules, Rule
from npi_fast.systems.sampling.means import Measured
from npi_fast.systems.sampling.tilting import BLOCK_VALUES, Tilting

_WORKS, _FAILS = range(2)
_ROUNDING = 1e-12  # relative, of a system's chance


def failure_by_probabilities(
    system: System, case: Case, samples: int, random: np.random.Generator, advance: Advance
) -> Measured:
    means, known = np.array([case.works, case.fails])[:, None], (True,) * len(case.a)
    at_means = system._chances(Laws(means[_WORKS], means[_FAILS], known))
    if not len(shared := np.flatnonzero(case.is_shared)):
        advance(samples)
        return Measured(float(at_means[_FAILS][0]))
    if any(outcomes := system._certain_outcomes(case.possibilities())):
        advance(samples)
        return Measured(float(outcomes[0]))
    # The rarer outcome is the one to sample: the other follows with the same error.
    rare = _FAILS if at_means[_FAILS][0] <= 0.5 else _WORKS

    def chance(points: Floats) -> Floats:
        found = np.empty(len(points))
        for block in even_slices(len(points), max(BLOCK_VALUES // len(known), 8)):
            stop_if_cancelled()
            rows = means.repeat(block.stop - block.start, axis=1)
            rows[rare][:, shared] = np.exp(points[block])
            rows[1 - rare][:, shared] = -np.expm1(points[block])
            found[block] = system._chances(Laws(rows[_WORKS], rows[_FAILS], known))[rare]
        return found

    shapes = case.a[shared], case.b[shared]
    rules = {
        column: Rule(case.lives[kind], int(case.totals[kind]), rare == _FAILS)
        for column, kind in enumerate(shared.tolist())
        if kind in case.lives
    }
    betas = BetasAndRules(shapes[1 - rare], shapes[rare], rules)
    with np.errstate(divide="ignore", invalid="ignore"):  # logs of chances that underflow
        value, error = Tilting(chance, betas, case.totals[shared], random).mean(samples, advance)
    value = min(value, 1.0) if rare == _FAILS else max(1 - value, 0.0)
    return Measured(value, max(error, _ROUNDING * value, math.ulp(0)))
