"""Checking test results for the components of systems, and laying them out for the kernels.

The kernels know only series systems and their hazard, -log(1 - θ). A parallel system is the series
system with failures and successes exchanged, and its hazard is -log θ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, as_numbers, index_in
from npi_fast.arrays.checked import Floats, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import check_same_labels
from npi_fast.domain import LARGEST_COUNT, fault
from npi_kernels.arithmetic.lanes import WIDTH

Trials = Mapping[str, NDArray[Any]]

_ACROSS_FROM = 4 * WIDTH  # components that fill the lanes better than systems would


def as_trials(failures: Any, trials: Any) -> tuple[Trials, tuple[int, ...]]:
    """Broadcast arrays, with components along the last axis, and the shape of the other axes."""
    given = {"failures": failures, "trials": trials}
    check_same_labels(given)
    arrays, shape = broadcast_counts(
        {name: np.atleast_1d(as_numbers(name, value)) for name, value in given.items()}
    )
    if not shape[-1]:
        raise ValueError("a system needs at least one component, but the last axis is empty")
    return arrays, shape[:-1]


def checked_systems(arrays: Trials, box: Box) -> tuple[Floats, Floats]:
    """The failures and the trials of a box of systems, one system to a row."""
    components = arrays["trials"].shape[-1]
    box = (*box, slice(0, components))
    failures, trials = checked_columns(arrays, box)
    if (bad := (failures > trials) | (trials == 0)).any():
        i = int(bad.argmax())
        rule = "failures must not exceed trials" if trials[i] else "trials must be at least 1"
        found = f"failures = {failures[i]:.0f} and trials = {trials[i]:.0f}"
        raise fault(f"{rule}, but {found}", index_in(box, i))
    return failures.reshape(-1, components), trials.reshape(-1, components)


class Tiles:
    """Systems in the layout of npi_kernels.confidence.likelihood."""

    def __init__(self, failures: Floats, trials: Floats, parallel: bool) -> None:
        self.systems, components = failures.shape
        self.across = components >= _ACROSS_FROM
        self.rows = -(-components // WIDTH) if self.across else components
        self.lanes = WIDTH * (self.systems if self.across else -(-self.systems // WIDTH))
        y, x = (trials - failures, failures) if parallel else (failures, trials - failures)
        # A component that never failed in the most trials there can be changes nothing.
        self.arguments = self._tiled(y, 0), self._tiled(x, LARGEST_COUNT), self.rows, self.across

    def _tiled(self, counts: Floats, padding: float) -> Floats:
        shape = (self.systems, self.rows * WIDTH) if self.across else (self.lanes, self.rows)
        padded = np.full(shape, padding, np.float64)
        padded[: self.systems, : counts.shape[1]] = counts
        return padded.ravel() if self.across else padded.reshape(-1, WIDTH, self.rows).mT.ravel()

    def to_lanes(self, values: Floats) -> Floats:
        return np.repeat(values, WIDTH) if self.across else np.resize(values, self.lanes)

    def from_lanes(self, lanes: Floats) -> Floats:
        return lanes[::WIDTH] if self.across else lanes[: self.systems]


def failure_probability(hazard: Any, parallel: bool) -> Any:
    with np.errstate(under="ignore"):
        return np.exp(-hazard) if parallel else -np.expm1(-hazard)
