"""Lookup tables of likelihood-ratio and Buehler limits on a system's failure probability."""

import math
import re
import threading
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import nullcontext
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_axis, as_target_axis, as_values, extent
from npi_fast.arrays.batches import as_array
from npi_fast.core.arguments import as_risk, as_target, is_parallel, iterates_its_values, show
from npi_fast.tables.question import Axes, Question, TableContents, Values, Variable
from npi_fast.tables.questions._shared import relative_error, shape_of, valid_cases

Counts = NDArray[np.int64]  # a row for each system, and a column for each component

# A quicker Buehler limit is mostly Python, and two threads that vie for it are slower than one.
_MOSTLY_PYTHON_SECONDS = 0.008
_one_thread = threading.Lock()

_NUMBERED = re.compile(r"(failures|trials)_([1-9]\d{0,2})")
_LIMITS = {
    "lower": "lower support limit on the probability of failing",
    "estimate": "estimate of the probability of failing",
    "upper": "upper support limit on the probability of failing",
    "buehler_lower": "lower Buehler limit on the probability of failing",
    "buehler_upper": "upper Buehler limit on the probability of failing",
    "confidence": "confidence of each limit by itself",
}


def _risk(confidence: Any) -> float:
    return as_risk(as_target(confidence))


def _as_confidences(given: Any) -> tuple[str, ...]:
    values = as_array("confidence", given, keep_types=True)
    if len(shape := values.shape) > 1:
        raise ValueError(f"the axis confidence must have one dimension, but has shape {shape}")
    for value in values.flat:
        try:
            _risk(value)
        except ValueError:
            need = "each confidence must be at least 0.5 and below 1, such as 0.95"
            raise ValueError(f"{need}, not {show(value)}") from None
    return as_target_axis(values)


def _by_component(name: str, arguments: Mapping[str, Any]) -> list[Any]:
    """Each component's values of "failures" or "trials", given as a list or as failures_1, ..."""
    numbers = [int(x[2]) for x in map(_NUMBERED.fullmatch, arguments) if x and x[1] == name]
    if name not in arguments:
        for number in range(1, max(numbers, default=1) + 1):
            if number not in numbers:
                raise ValueError(f"give {name}_{number}" if numbers else f"{name} is required")
        return [arguments[f"{name}_{number}"] for number in sorted(numbers)]
    if numbers:
        raise ValueError(f"give either {name} or {name}_{numbers[0]}, not both")
    given = arguments[name]
    if isinstance(given, range):
        raise ValueError(
            f"{name} lists an axis for each component, so write [{given}] for one component, or "
            f"list({given}) for several"
        )
    return list(given) if iterates_its_values(given) else [given]


def _corner_cases(axis_pairs: list[tuple[str, str]], axes: Axes) -> list[tuple[Counts, Counts]]:
    """Up to four extreme data sets in a table of confidence limits, to check before computing it.

    Each is (failures, trials) by component, both least or greatest; failures < trials if possible.
    """
    corners = []
    for trials_end, failures_end in product((np.min, np.max), repeat=2):
        pairs = []
        for names in axis_pairs:
            failures, trials = (as_values(axes[name]) for name in names)
            if not (trials := trials[trials >= max(failures.min(), 1)]).size:
                return []
            tried = trials_end(trials)
            failed = failures_end(failures[failures <= max(tried - 1, failures.min())])
            pairs.append((failed, tried))
        corners.append(tuple(np.array(pairs).T[:, None]))
    return corners


class LimitsQuestion(Question):
    """Confidence limits on the probability that a series or parallel system fails."""

    required = ()
    optional = ("failures", "trials", "confidence", "system")
    identifying_arrays = ("confidence",)
    _allowed_error: float  # relative

    def __init__(self, system: Any = "series", components: int = 1) -> None:
        self._parallel = is_parallel(system)
        if type(components) is not int or components < 1:
            raise ValueError("a system needs at least one component")
        self.settings = {"system": str(system), "components": components}
        self.meanings, self.axis_pairs = dict(_LIMITS), list[tuple[str, str]]()
        for i in range(1, min(components, 999) + 1):
            self.axis_pairs.append((f"failures_{i}", f"trials_{i}"))
            self.meanings[f"failures_{i}"] = f"failures of component {i}"
            self.meanings[f"trials_{i}"] = f"trials of component {i}"

    def takes(self, argument: str) -> bool:
        return super().takes(argument) or bool(_NUMBERED.fullmatch(argument))

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        return type(self)(settings["system"], settings["components"])

    def from_arguments(self, arguments: Mapping[str, Any]) -> tuple[Self, TableContents]:
        failures, trials = (_by_component(name, arguments) for name in ("failures", "trials"))
        if "failures" in arguments and len(failures) == 1:  # one for all, as in a direct call
            failures *= len(trials)
        if "trials" in arguments and len(trials) == 1:
            trials *= len(failures)
        if (components := len(failures)) != len(trials):
            raise ValueError(f"failures has {components} components, but trials has {len(trials)}")
        question = type(self)(arguments.get("system", "series"), components)
        axes = {"confidence": arguments.get("confidence", 0.95)}
        for names, *pair in zip(question.axis_pairs, failures, trials, strict=False):
            axes.update(zip(names, pair, strict=True))
        contents = question.check_contents(TableContents(axes, self.variables))
        contents.check_lengths()
        if corners := _corner_cases(question.axis_pairs, contents.axes):
            question.check_corners(corners, min(map(_risk, contents.axes["confidence"])))
        return question, contents

    @abstractmethod
    def check_corners(self, corners: list[tuple[Counts, Counts]], risk: float) -> None:
        """Warn or raise early if a table's extreme data sets give poor or too costly limits."""

    def check_contents(self, given: TableContents) -> TableContents:
        names = (name for pair in self.axis_pairs for name in pair)
        axes: dict[str, Any] = {name: as_axis(name, given.axes[name]) for name in names}
        axes["confidence"] = _as_confidences(given.axes["confidence"])
        for name in set(given.variables).difference(self.variables):
            raise ValueError(f"a table of {self.name} has no variable {show(name)}")
        return TableContents(axes, tuple(dict.fromkeys(given.variables)))

    def is_valid(self, labels: Mapping[str, Any]) -> Any:
        inside: Any = True
        for failures, trials in self.axis_pairs:
            inside = inside & (labels[failures] <= labels[trials]) & (labels[trials] > 0)
        return inside

    def _counts(self, cases: Mapping[str, Any]) -> tuple[Counts, Counts]:
        """The failures and the trials of some cases, each with a column for every component."""
        failures, trials = zip(*((cases[x], cases[y]) for x, y in self.axis_pairs), strict=True)
        return np.column_stack(failures), np.column_stack(trials)

    @abstractmethod
    def _limits(self, failures: Counts, trials: Counts, risk: float) -> NDArray[np.float64]:
        """Limits at confidence 1 - `risk`: a row per result (as "upper"), a column per data set."""

    def compute(self, variable: Variable, axes: Axes) -> Values:
        counts = {name: axis for name, axis in axes.items() if name != "confidence"}
        valid, cases = valid_cases(self, counts)
        systems = self._counts(cases)
        values = np.full((len(self.variables), *shape_of(axes)), np.nan)
        for i, confidence in enumerate(axes["confidence"] if valid.any() else ()):
            for array, row in zip(values, self._limits(*systems, _risk(confidence)), strict=True):
                array[..., i][valid] = row
        return dict(zip(self.variables, values, strict=True))

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        limits = self._limits(*self._counts(case), _risk(case["confidence"]))
        truth = limits[self.variables.index(variable.name), 0]
        return relative_error(float(value), truth), self._allowed_error

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        (failures,), (trials,) = self._counts(case)
        enough, needed = (np.any, np.all) if self._parallel else (np.all, np.any)
        is_zero = enough(failures == 0) and not variable.name.endswith("upper")
        is_one = needed(failures == trials) and not variable.name.endswith("lower")
        return bool(is_zero), bool(is_one)


class SupportQuestion(LimitsQuestion):
    name = "support_limits"
    variables = ("lower", "estimate", "upper")
    computes_all = True
    _allowed_error = 2e-12

    def check_corners(self, corners: list[tuple[Counts, Counts]], risk: float) -> None:
        from npi_fast.confidence.support import has_few_failures, warn_of_few_failures

        if any(has_few_failures(*corner, self._parallel) for corner in corners):
            warn_of_few_failures(" in some cells", "npi tabulate buehler-upper")

    def cell_seconds(self, axes: Axes) -> float:
        return 2e-7 * len(self.axis_pairs)

    def _limits(self, failures: Counts, trials: Counts, risk: float) -> NDArray[np.float64]:
        from npi_fast.confidence.support import limit_hazards, limits_from_hazards

        hazards = limit_hazards(failures, trials, self._parallel, risk, 1)
        return limits_from_hazards(hazards, self._parallel)


class BuehlerQuestion(LimitsQuestion):
    _allowed_error = 2e-6
    _upper: bool

    def check_corners(self, corners: list[tuple[Counts, Counts]], risk: float) -> None:
        from npi_fast.confidence.buehler import plan_limit

        for (failures,), (trials,) in corners:
            plan_limit(failures * 1.0, trials * 1.0, self._parallel, self._upper, risk)

    def cell_seconds(self, axes: Axes) -> float:
        # The work grows with the outcomes that rank below a case, leaving out one component's.
        reach = sorted(
            min(extent(axes[failures])[1], extent(axes[trials])[1]) + 1
            for failures, trials in self.axis_pairs
        )
        return 1e-3 * len(reach) + 2e-5 * min(math.prod(reach[:-1]) * len(reach), 50_000)

    def compute(self, variable: Variable, axes: Axes) -> Values:
        with _one_thread if self.cell_seconds(axes) < _MOSTLY_PYTHON_SECONDS else nullcontext():
            return super().compute(variable, axes)

    def _limits(self, failures: Counts, trials: Counts, risk: float) -> NDArray[np.float64]:
        from npi_fast.confidence.buehler import buehler_hazards
        from npi_fast.confidence.support import failure_probability

        hazards = buehler_hazards(failures, trials, self._parallel, risk, (self._upper,), False)
        return np.asarray(failure_probability(hazards, self._parallel))


class BuehlerUpperQuestion(BuehlerQuestion):
    name, variables, _upper = "buehler_upper", ("buehler_upper",), True


class BuehlerLowerQuestion(BuehlerQuestion):
    name, variables, _upper = "buehler_lower", ("buehler_lower",), False


QUESTIONS = (SupportQuestion(), BuehlerUpperQuestion(), BuehlerLowerQuestion())
