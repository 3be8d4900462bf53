"""What a stored table needs of a sheet, and which of the sheet's cases it holds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.domain import plain_target
from npi_fast.files.reading.cases.columns import Request
from npi_fast.files.reading.cases.combining import Breach, Columns
from npi_fast.files.reading.cases.vocabulary import DESIGN, TESTS, Vocabulary
from npi_fast.files.reading.rows.headings import STANDARD_NAMES
from npi_fast.tables.finding import absence, finder_for, is_absent
from npi_fast.tables.specification import Specification


class Coverage:
    def __init__(self, specification: Specification, is_strict: bool) -> None:
        """If `is_strict`, a case that is not in the table is a fault of its row."""
        self._question, self._axes = specification.question, specification.axes
        self._finders = {name: finder_for(axis) for name, axis in self._axes.items()}
        self._is_strict = is_strict
        sums = {TESTS[0]: TESTS, DESIGN[0]: DESIGN}
        for part, (whole, rest) in self._question.stand_ins.items():
            sums.setdefault(whole, (whole, part, rest))
        self._sums = [*sums.values()]

    def request(self) -> Request:
        """Before any option has had its say."""
        quantities = [*dict.fromkeys([*self._axes, *self._question.stand_ins])]
        targets = [name for name, axis in self._axes.items() if holds_targets(axis)]
        own = {name: name for name in quantities if name not in STANDARD_NAMES}
        implied = {
            name: plain_target(axis[0]) if name in targets else int(axis[0])
            for name, axis in self._axes.items()
            if len(axis) == 1
        }
        vocabulary = Vocabulary(self._sums, targets, {**self._question.aliases, **own})
        return Request(quantities, implied=implied, vocabulary=vocabulary)

    def _absent(self, name: str, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        return is_absent(self._finders[name](values[name]), self._axes[name])

    def holds(self, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        return np.asarray(~np.any([self._absent(name, values) for name in self._axes], axis=0))

    def invalidity(self, values: Columns) -> Breach:
        """The cases outside the question's domain, whether or not the axes reach them."""
        labels = {name: values[name] for name in self._axes}
        counts = {name: x for name, x in labels.items() if not holds_targets(self._axes[name])}

        def describe(i: int) -> str:
            case = ", ".join(f"{name} = {x[i]}" for name, x in counts.items())
            return f"{case} is no valid case of {self._question.name}"

        size = len(next(iter(labels.values())))
        return ~np.broadcast_to(self._question.is_valid(labels), size), (), describe

    def absences(self, values: Columns) -> list[Breach]:
        def describe(name: str, i: int) -> str:
            return absence(name, values[name][i], self._axes[name])

        def blamed(name: str) -> list[str]:
            """The axis, or else the columns from which it was worked out."""
            return [name, *(x for group in self._sums if name in group for x in group[::-1])]

        names = self._axes if self._is_strict else ()
        return [(self._absent(x, values), blamed(x), partial(describe, x)) for x in names]
