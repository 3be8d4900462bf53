"""The least number of tests over m, k or spares, failures and p."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_axis, as_target_axis, as_values, either_axis
from npi_fast.domain import as_target, required_of
from npi_fast.results import MEANINGS
from npi_fast.search_kinds import MIN_TESTS
from npi_fast.tables.question import NO_ANSWER, Axes, Contents, Question, Variable, either_part


class MinTestsQuestion(Question):
    variables = ("min_tests",)
    meanings = MEANINGS | {"min_tests": "least number of tests"}
    constant_axis = "m"
    chunk_cells = 2**17  # about 30 ms of searches
    stand_ins = either_part("m", "k", "spares")

    def contents(self, given: Axes, variables: Any, log: Any, dtype: Any) -> Contents:
        m = as_axis("m", given["m"])
        name, second = either_axis("k", given.get("k"), "spares", given.get("spares"), m)
        failures, p = as_axis("failures", given["failures"]), as_target_axis(given["p"])
        axes = {"m": m, name: second, "failures": failures, "p": p}
        return Contents(axes, self.variables, False, "int64")

    def compute(self, variable: Variable, axes: Axes) -> NDArray[Any]:
        from npi_fast.voting.searches import search_arrays

        *counts, p = axes.values()
        columns = [column[..., None] for column in np.ix_(*map(as_values, counts))]
        given = dict(zip(axes, [*columns, p], strict=True))
        return np.asarray(
            search_arrays(given, threads=1, kind=MIN_TESTS, fill=NO_ANSWER, invalid=NO_ANSWER)
        )

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        from npi_fast.exact.searches import least_x

        found, failures = int(value), case["failures"]
        counts = {"m": case["m"], "k": required_of(case), "failures": failures}
        last = MIN_TESTS.last_x(counts)
        guess = found - failures if 0 <= found - failures <= last else last
        x = least_x(MIN_TESTS, counts, as_target(case["p"]), guess)
        truth = NO_ANSWER if x is None else MIN_TESTS.answer(counts, x)
        return abs(found - truth) / max(abs(truth), 1), 0.0


QUESTION = MinTestsQuestion()
