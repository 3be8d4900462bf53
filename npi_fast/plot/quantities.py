"""What a picture of a k-out-of-m system can show: the columns of `npi bounds`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import Axis, as_target_axis, as_values
from npi_fast.arrays.checked import Floats
from npi_fast.domain import as_prior, as_target, cases_of, in_domain, show
from npi_fast.errors import TooLargeError
from npi_fast.results import BOUNDS, MEANINGS
from npi_fast.voting.comparisons import Prior, precise_probability
from npi_fast.voting.grids import grid

MOST_POINTS = 10**6
_NAMES = (*BOUNDS, "bayes", "plug_in")
_CONTRARIES = dict(zip(BOUNDS, reversed(BOUNDS), strict=True))


class Quantity(NamedTuple):
    name: str
    prior: Prior | None  # of bayes

    @property
    def of_failing(self) -> bool:
        return self.name.endswith("failure")

    @property
    def label(self) -> str:
        return self.name + (", prior ({:g}, {:g})".format(*self.prior) if self.prior else "")

    def over(self, axes: Mapping[str, Any], log: bool, contrary: bool = False) -> Floats:
        """On the grid of the axes, with NaN where it is undefined; or else one minus it."""
        if self.name in BOUNDS:
            return grid(**axes, bound=_CONTRARIES[self.name] if contrary else self.name, log=log)
        cells = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        valid = in_domain(cells)
        cases, values = cases_of({x: cells[x][valid] for x in axes}), np.full(valid.shape, np.nan)
        values[valid] = precise_probability(
            cases, self.prior, failure=contrary, log=log, strict=False
        )
        return values


def as_quantities(argument: str, names: Any, prior: Any) -> list[Quantity]:
    names = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not names or not all(isinstance(name, str) and name in _NAMES for name in names):
        raise ValueError(f"{argument} must be among {', '.join(_NAMES)}, not {show(names)}")
    shapes = as_prior(prior)
    return [Quantity(name, shapes if name == "bayes" else None) for name in dict.fromkeys(names)]


def axis_label(name: str) -> str:
    return MEANINGS[name].capitalize() + (f", {name}" if len(name) == 1 else "")


def sorted_values(axes: Mapping[str, Axis]) -> dict[str, NDArray[np.int64]]:
    points = math.prod(map(len, axes.values()))
    if not 0 < points <= MOST_POINTS:
        kind = TooLargeError if points else ValueError
        raise kind(f"a picture takes 1 to {MOST_POINTS:,} points, but these axes make {points:,}")
    return {name: np.unique(as_values(axis)) for name, axis in axes.items()}


def sorted_targets(p: Any) -> list[str]:
    return sorted(set(as_target_axis(p)), key=as_target)
