"""Lookup tables of the least n or m, or greatest failures or k, for a target lower probability."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_axis, as_target_axis, either_axis
from npi_fast.core import search_kinds
from npi_fast.core.arguments import ALTERNATIVES, as_target, with_s_and_k
from npi_fast.core.results import MEANINGS
from npi_fast.tables import question
from npi_fast.tables.question import NO_ANSWER, Axes, Question, TableContents, Values, Variable
from npi_fast.tables.questions._shared import open_grid


class SearchQuestion(Question):
    """A search for the least or greatest count at which the lower probability reaches a target p."""

    meanings = MEANINGS | {
        "min_tests": "least number of tests",
        "min_components": "least number of components",
        "max_failures": "greatest number of failed tests",
        "max_required": "greatest number of components needed",
    }

    def __init__(self, name: str, kind: search_kinds.SearchKind, counts: str) -> None:
        self.name, self.variables, self._kind, self._counts = name, (name,), kind, counts.split()
        self.format_version = 1 if name == "min_tests" else 2
        self.identifying_arrays = ("m",) if "m" in self._counts else ("n",)
        # s may be given as failures, and k as spares; given as neither, it runs over all its values.
        stand_ins: dict[str, tuple[str, str]] = {}
        for part, other, whole in ALTERNATIVES:
            if part in self._counts and whole in self._counts:
                stand_ins |= question.stand_ins_for_sum(whole, part, other)
        self.stand_ins = stand_ins
        self.optional = [*self.stand_ins, *{"failures"}.intersection(self._counts)]
        self.required = [name for name in (*self._counts, "p") if name not in self.optional]

    def check_contents(self, given: TableContents) -> TableContents:
        axes: dict[str, Any] = {}
        for name in self._counts:
            if name in self.stand_ins:
                whole, other = self.stand_ins[name]
                values = given.axes.get(name), given.axes.get(other)
                chosen, axis = either_axis(name, values[0], other, values[1], axes[whole])
                axes[chosen] = axis
            else:
                axes[name] = as_axis(name, given.axes.get(name, 0 if name == "failures" else None))
        axes["p"] = as_target_axis(given.axes["p"])
        return TableContents(axes, self.variables, False, "int64")

    def cell_seconds(self, axes: Axes) -> float:
        return 3e-7

    def chunk_cells(self, axes: Axes) -> int:
        return 2**17  # some searches take ten times as long, and a tie far longer

    def _search(self, given: Mapping[str, Any]) -> NDArray[np.int64]:
        from npi_fast.voting.searches import search_arrays

        return np.asarray(search_arrays(given, 1, self._kind, fill=NO_ANSWER, invalid=NO_ANSWER))

    def compute(self, variable: Variable, axes: Axes) -> Values:
        return {self.name: self._search({**open_grid(axes), "p": axes["p"]})}

    def has_answers(self, cases: Mapping[str, NDArray[Any]]) -> Any:
        return self._search(cases) != NO_ANSWER

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        from npi_fast.exact.searches import least_x

        kind, found = self._kind, int(value)
        counts = with_s_and_k({name: x for name, x in case.items() if name != "p"})
        guess, last = (found - counts[kind.origin]) * kind.sign, kind.last_x(counts)
        x = least_x(kind, counts, as_target(case["p"]), guess if 0 <= guess <= last else last)
        truth = NO_ANSWER if x is None else kind.answer(counts, x)
        return abs(found - truth) / max(abs(truth), 1), 0.0


QUESTIONS = (
    SearchQuestion("min_tests", search_kinds.MIN_TESTS, "m k failures"),
    SearchQuestion("min_components", search_kinds.MIN_COMPONENTS, "n s k"),
    SearchQuestion("max_failures", search_kinds.MAX_FAILURES, "n m k"),
    SearchQuestion("max_required", search_kinds.MAX_REQUIRED, "n s m"),
)
