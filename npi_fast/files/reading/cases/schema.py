"""The columns of a sheet of cases."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.advice import Option, naming
from npi_fast.domain import LARGEST_COUNT, excess_message, plain_target, target_text
from npi_fast.files.cells import Row
from npi_fast.files.reading.sheets import counts, vocabulary
from npi_fast.files.reading.sheets.columns import Column, Field, Match
from npi_fast.files.reading.sheets.counts import TESTS, Needs
from npi_fast.files.reading.sheets.headings import term_of
from npi_fast.files.reading.sheets.logs import RESULT, parse_label
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.reading.sheets.vocabulary import STANDARD_NAMES, Rank

Columns = dict[str, NDArray[Any]]
# Which cases break a rule, the quantities to blame, best first, and the words for one such case.
Breach = tuple[NDArray[np.bool_], Sequence[str], Callable[[int], str]]

_OF_TESTS = re.compile("fail|succe|pass|defe[ck]|fault|reject|ausf|fehl|result|outcome")
_RESULTS = vocabulary.ACCEPTED | vocabulary.FAILED | vocabulary.REJECTED | vocabulary.YES
_COUNT = r"[<>~≤≥+-]? ?[.,]?\d[\d .,'’]*(e[+-]?\d+|[%*]| ?(/|of) ?\d+| [^\W\d]+)?|#\w+\(\w*\)"
# A lone letter more often names something than says how a test ended.
_MIGHT_COUNT = re.compile(f"(?im)^({_COUNT}|(?=..)({'|'.join(_RESULTS | vocabulary.NO)}))$")


def _target(cell: Any, field: Field) -> float | str:
    return plain_target(target_text(counts.parse_probability(cell, field)))


def _completed_sum(values: Columns, whole: str, part: str, rest: str) -> list[Breach]:
    if part not in values and rest in values and whole in values:
        part, rest = rest, part
    if part not in values or (whole not in values and rest not in values):
        return []
    total = values.setdefault(whole, values[part] + values.get(rest, 0))
    left = values.setdefault(rest, total - values[part])

    def mismatch(i: int) -> str:
        found = ", ".join(f"{name} = {values[name][i]}" for name in (part, rest, whole))
        return f"{part} and {rest} must add up to {whole}, but {found}"

    def excess(i: int) -> str:
        return excess_message(part, whole, values[part][i], total[i])

    return [
        (total > LARGEST_COUNT, [part], lambda _: f"{part} and {rest} add up to more than 1e15"),
        (values[part] > total, [part, whole], excess),
        (values[part] + left != total, [rest], mismatch),
    ]


class CaseSchema(Schema):
    """Each row goes back with its results, so a column is named only if it might change them."""

    targets: Collection[str] = ("p",)  # probabilities; all others are counts

    def __init__(self, needs: Needs, chosen: Any, count: str | None, by: Sequence[str]) -> None:
        """With `count`, each row is one test, and `by` has the headings that part the cases."""
        columns = (self.column(name) for group in needs.groups for name in group)
        super().__init__([*columns, RESULT], chosen, result=count)
        wanted = [name for name in needs.quantities if not (count and name in TESTS)]
        self.needs, self._by, self.by = needs._replace(quantities=wanted), by, list[str]()

    def column(self, quantity: str) -> Column:
        if quantity in self.targets:
            return Column(quantity, _target, is_setting=True)
        is_observed = term_of(quantity.partition("_")[0]) in TESTS
        return counts.count_column(quantity, is_setting=not is_observed)

    def names(self, quantity: str) -> Sequence[str]:
        return STANDARD_NAMES[quantity]

    def is_doubtful(self, field: Field, match: Match) -> bool:
        """Whether an unread column is to be named, whatever its cells are."""
        return "result" in match or bool(match.sign and _OF_TESTS.search(field.plain))

    def fit(self, match: Match) -> int:
        ranks = self.needs.ranked(counts.candidates_of(match))
        standard = [name for name, rank in ranks.items() if rank <= Rank.STANDARD]
        fits = (bool(x or match) and not self.needs.unsettled(x) for x in (ranks, standard))
        return sum(fits) if all(map(match.called, self._by)) else 0

    def choose(self, match: Match, sample: Sequence[Row]) -> None:
        counts.choose_counts(match, self.needs)
        if wanted := self.needs.unsettled(match):
            names = " or ".join(x for quantity in wanted for x in self.names(quantity))
            what = f"needs a column named {names}, or the option --{wanted[0]}"
            raise match.lack(what, counts.advice_on_lack(match, wanted))
        if not match:
            what = "has no column for a quantity that the options leave open"
            raise match.lack(what, "Name one with --column or --count, or leave out --input")
        for field in dict.fromkeys(match.one_called(x, Option("by")) for x in self._by):
            self.by.append(name := field.column.quantity or f"case {len(self.by) + 1}")
            if name == "result":
                raise ValueError("--count and --by must name different columns")
            match.columns.setdefault(name, Column(name, parse_label, is_label=True))
            match.take(name, [field])
        implied = self.needs.implied_beside(match)
        match.assumed = [f"{name} was taken as {value}" for name, value in implied.items()]
        if implied.get("failures") == 0:
            match.assumed[[*implied].index("failures")] = "0 failures were taken"
            has = {field.term for field in match.free("n s")}
            match.offers = [*map(naming, ["failures", *({"n", "s"} - has if has else ())])]
            match.sign = _MIGHT_COUNT
        for field in match.free():
            field.is_excused = not self.is_doubtful(field, match)

    def breaches(self, values: Columns) -> list[Breach]:
        """Of the domain. It works out the third of n, s and failures, and of each other sum."""
        return [breach for names in self.needs.sums for breach in _completed_sum(values, *names)]

    def absences(self, values: Columns) -> list[Breach]:
        """Valid cases that are faults all the same."""
        return []
