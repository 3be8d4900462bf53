"""Drawing cells of a table, and holding a stored value to exact mode."""

import math
from collections.abc import Mapping
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import as_target, cases_of, in_domain, required_of
from npi_fast.exact.precise import log_probabilities, working_precision
from npi_fast.exact.searches import least_x
from npi_fast.results import BOUNDS
from npi_fast.search_kinds import MIN_TESTS as QUESTION
from npi_fast.tables.rows import labels_at
from npi_fast.tables.specification import MIN_TESTS, NO_ANSWER, Specification

_REDRAWS = 20


def draw_cells(
    specification: Specification, count: int, generator: np.random.Generator
) -> NDArray[np.int64]:
    """Rows of indices. Most of a table can be NaN, so nine in ten are redrawn until they are valid."""
    indices = generator.integers(0, specification.shape, (count, len(specification.shape)))
    for _ in range(_REDRAWS):
        again = ~in_domain(labels_at(specification, indices.T)) & (np.arange(count) % 10 < 9)
        indices[again] = generator.integers(0, specification.shape, indices[again].shape)
    return indices


def _min_tests_error(cell: Mapping[str, Any], value: int) -> float:
    failures = cell["failures"]
    counts = {"m": cell["m"], "k": required_of(cell), "failures": failures}
    last = QUESTION.last_x(counts)
    guess = value - failures if 0 <= value - failures <= last else last
    x = least_x(QUESTION, counts, as_target(cell["p"]), guess)
    truth = NO_ANSWER if x is None else QUESTION.answer(counts, x)
    return abs(value - truth) / max(abs(truth), 1)


def cell_error(
    specification: Specification, name: str, index: tuple[int, ...], value: Any
) -> tuple[float, float]:
    """The relative error of a stored value, and the most that the stated accuracy allows."""
    labels = zip(specification.axes.items(), index, strict=True)
    cell: dict[str, Any] = {
        axis: values[i] if axis == "p" else int(values[i]) for (axis, values), i in labels
    }
    if not in_domain(cell):
        return (
            0.0 if (value == NO_ANSWER if name == MIN_TESTS else math.isnan(value)) else math.inf
        ), 0.0
    if name == MIN_TESTS:
        return _min_tests_error(cell, int(value)), 0.0

    n, s, m, k = cases_of(cell).values()
    limits = np.finfo(specification.dtype)
    allowed = max(1e-14 if n + m <= 200_000 else 1e-12, float(limits.eps))
    floor = max(1e-300, float(limits.tiny))
    with working_precision():
        log = log_probabilities(n, s + BOUNDS[name].upper, m, k)[BOUNDS[name].failure]
        truth, found = log if specification.log else gmpy2.exp(log), float(value)
        if found == truth or (abs(truth) < floor and abs(found) <= 2 * floor):
            return 0.0, allowed
        error = float(abs((found - truth) / truth))
    return (math.inf if math.isnan(error) else error), allowed
