"""The columns of a sheet to be looked up in a table, whose axes may be its own, as failures_1 is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.domain import plain_target
from npi_fast.files.reading.cases.schema import Breach, CaseSchema, Columns
from npi_fast.files.reading.numerals import cleaned
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.columns import Column, Field, Match
from npi_fast.files.reading.sheets.counts import DESIGN, TESTS, Needs, count_flaw
from npi_fast.files.reading.sheets.headings import Meaning, meaning_of, term_of, words_of
from npi_fast.files.reading.sheets.vocabulary import STANDARD_NAMES, Rank
from npi_fast.tables.finding import absence, finder_for, is_absent
from npi_fast.tables.specification import Specification

_BESIDE_A_NAME = ("level", "in", "#", "%", "percent", "pct")  # as in "Confidence level in %"
_BETWEEN_LETTER_AND_DIGIT = re.compile(r"(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")


def _spaced(heading: str) -> str:
    """A plain heading, with failures1 and failures_1 as two words."""
    return _BETWEEN_LETTER_AND_DIGIT.sub(" ", headings.plain_heading(heading)).replace("_", " ")


def _stem(name: str) -> str:
    return name.partition("_")[0]


def _without_label(name: str, text: str) -> str:
    """A spaced heading, less the part that names the pump of n_pump or the 2 of trials_2."""
    if not (label := r"\W*".join(words_of(_spaced(name.partition("_")[2])))):
        return text
    rest = re.sub(rf"\b((component|type)\W*)?#?{label}\b", " ", text, count=1)
    return text if rest == text else re.sub(r"[(\[]\s*[)\]]", " ", rest).strip(" -.:,")


def _likeness(name: str, heading: str, is_count: bool) -> Rank | None:
    text = _spaced(heading)
    rest = _without_label(name, text)
    has_label = rest != text or "_" not in name
    if has_label and [x for x in words_of(rest) if x not in _BESIDE_A_NAME] == [_stem(name)]:
        return Rank.UNFIT if is_count and headings.is_share(rest) else Rank.DECORATED
    meaning = meaning_of(rest)
    if meaning is None or meaning.term != term_of(_stem(name)):
        return None
    return max(meaning.rank, Rank.SYNONYM if has_label else Rank.UNSURE)


class TableSchema(CaseSchema):
    def __init__(self, table: Specification, is_strict: bool, supplied: Any, *options: Any) -> None:
        """If `is_strict`, a case that is not in the table is a fault of its row."""
        self._question, self._axes = question, axes = table.question, table.axes
        self._finders = {name: finder_for(axis) for name, axis in axes.items()}
        self._is_strict = is_strict
        sums = {TESTS[0]: TESTS, DESIGN[0]: DESIGN}
        for part, (whole, rest) in question.stand_ins.items():
            sums.setdefault(whole, (whole, part, rest))
        quantities = [*dict.fromkeys([*axes, *question.stand_ins])]
        self.targets = [name for name, axis in axes.items() if holds_targets(axis)]
        # By each of their names, the quantities that are not standard.
        self._own = {**question.aliases, **{x: x for x in quantities if x not in STANDARD_NAMES}}
        lone = {name: axis[0] for name, axis in axes.items() if len(axis) == 1}
        implied = {x: plain_target(y) if x in self.targets else int(y) for x, y in lone.items()}
        super().__init__(Needs(quantities, [*sums.values()], supplied, implied), *options)

    def meaning(self, heading: Any) -> Meaning | None:
        """A heading that suits two of a table's own quantities equally well gives neither."""
        if not (self._own and isinstance(heading, str) and heading):
            return meaning_of(heading)
        if quantity := self._own.get(cleaned(heading)):
            return Meaning(quantity, Rank.STANDARD)
        found = {
            Meaning(quantity, rank)
            for name, quantity in self._own.items()
            if (rank := _likeness(name, heading, quantity not in self.targets)) is not None
        }
        best = [x for x in found if x.rank == min(other.rank for other in found)]
        return best[0] if len(best) == 1 else meaning_of(heading)

    def names(self, quantity: str) -> Sequence[str]:
        return STANDARD_NAMES.get(quantity) or [x for x in self._own if self._own[x] == quantity]

    def column(self, quantity: str) -> Column:
        def flaw(field: Field) -> str | None:
            """A type may be called "rate", which does not make its counts shares."""
            bare = (_without_label(name, _spaced(field.heading)) for name in self.names(quantity))
            return count_flaw(field, min(bare, key=len))

        column = super().column(quantity)
        return replace(column, flaw=flaw) if column.is_count else column

    def is_doubtful(self, field: Field, match: Match) -> bool:
        """Also if it is like a table's own quantities but none of them, as failures_3 may be."""
        stems = {*map(_stem, self._own)}
        is_like = field.term in map(term_of, stems) or stems & {*words_of(_spaced(field.heading))}
        is_stray = is_like and "/" not in field.heading and field.term not in self._own
        return bool(is_stray and field.has_numbers) or super().is_doubtful(field, match)

    def _absent(self, name: str, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        return is_absent(self._finders[name](values[name]), self._axes[name])

    def holds(self, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        return np.asarray(~np.any([self._absent(name, values) for name in self._axes], axis=0))

    def breaches(self, values: Columns) -> list[Breach]:
        """Also of the question's own domain, whether or not the axes reach them."""
        of_sums = super().breaches(values)
        labels = {name: values[name] for name in self._axes}
        counts = {name: x for name, x in labels.items() if name not in self.targets}

        def describe(i: int) -> str:
            case = ", ".join(f"{name} = {x[i]}" for name, x in counts.items())
            return f"{case} is no valid case of {self._question.name}"

        size = len(next(iter(labels.values())))
        return [*of_sums, (~np.broadcast_to(self._question.is_valid(labels), size), (), describe)]

    def absences(self, values: Columns) -> list[Breach]:
        def describe(name: str, i: int) -> str:
            return absence(name, values[name][i], self._axes[name])

        def blamed(name: str) -> list[str]:
            """The axis, or else the columns from which it was worked out."""
            return [name, *(x for group in self.needs.sums if name in group for x in group[::-1])]

        names = self._axes if self._is_strict else ()
        return [(self._absent(x, values), blamed(x), partial(describe, x)) for x in names]
