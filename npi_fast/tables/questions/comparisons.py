"""Lookup tables of Bayesian and plug-in (s / n) probabilities, to compare with NPI's bounds."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from npi_fast.arrays.axes import Axis, extent
from npi_fast.core.arguments import LARGEST_COUNT, as_prior, cases_of
from npi_fast.core.results import BOUNDS, MEANINGS
from npi_fast.tables.question import Axes, Settings, TableContents, Values, Variable
from npi_fast.tables.questions._shared import GridQuestion, open_grid, relative_error, valid_cases


def _shifted(axis: Axis, by: int) -> Axis:
    if isinstance(axis, range):
        return range(axis.start + by, axis.stop + by, axis.step)
    return axis + by


class PlugInQuestion(GridQuestion):
    name = "plug_in"
    variables = ("plug_in",)
    meanings = MEANINGS | {
        "plug_in": "probability of working if each component does with probability s / n",
        "bayes": "Bayesian probability of working",
    }
    _prior: tuple[float, float] | None = None

    def cell_seconds(self, axes: Axes) -> float:
        return 1e-6

    def is_valid(self, labels: Mapping[str, Any]) -> Any:
        needs_a_test = not any(self._prior or ())
        return super().is_valid(labels) & (labels["n"] >= needs_a_test)

    def _probability(self, cases: Mapping[str, Any]) -> Any:
        from npi_fast.voting.comparisons import precise_probability

        return precise_probability(cases, self._prior, threads=1)

    def compute(self, variable: Variable, axes: Axes) -> Values:
        valid, cases = valid_cases(self, axes)
        values = np.full(valid.shape, np.nan)
        values[valid] = self._probability(cases)
        return {self.name: values}

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        return relative_error(float(value), self._probability(case)), 2e-12

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        (n, s, _, k), (a, b) = cases_of(case).values(), self._prior or (0, 0)
        return k > 0 and s + a == 0, k == 0 or n - s + b == 0


class BayesQuestion(PlugInQuestion):
    name = "bayes"
    optional = (*PlugInQuestion.optional, "prior")
    variables = ("bayes",)
    _prior: tuple[float, float]

    def __init__(self, prior: Any = (1, 1)) -> None:
        self._prior = as_prior(prior)
        self.settings = {"prior": [shape + 0.0 for shape in self._prior]}  # -0.0 is 0.0

    def with_settings(self, settings: Settings) -> Self:
        return type(self)(settings["prior"])

    def from_arguments(self, arguments: Mapping[str, Any]) -> tuple[Self, TableContents]:
        question = self.with_settings({"prior": arguments.get("prior", (1, 1))})
        return question, question.check_contents(TableContents(arguments, self.variables))

    def _is_lower_bound(self, axes: Axes) -> bool:
        """Whether the table can be computed as NPI lower probabilities, by shifting n and s."""
        a, b = self._prior
        largest = max(extent(axis)[1] for axis in axes.values())
        return a % 1 == b % 1 == 0 and b > 0 and largest + a + b <= LARGEST_COUNT

    def cell_seconds(self, axes: Axes) -> float:
        return 1e-8 if self._is_lower_bound(axes) else super().cell_seconds(axes)

    def compute(self, variable: Variable, axes: Axes) -> Values:
        if not self._is_lower_bound(axes):
            return super().compute(variable, axes)
        from npi_fast.voting.grid_methods import fill_grid

        a, b = map(int, self._prior)
        more = {"n": a + b - 1, "s": a, "failures": b - 1}
        shifted = {name: _shifted(axis, more.get(name, 0)) for name, axis in axes.items()}
        values = np.empty([*map(len, axes.values())])
        fill_grid(shifted, BOUNDS["lower"], False, values, threads=1)
        n, rows, _, _ = open_grid(axes).values()
        values[(rows > n)[:, :, 0, 0]] = np.nan
        return {self.name: values}


QUESTIONS = (BayesQuestion(), PlugInQuestion())
