"""Columns of counts and probabilities, and choosing among those of a sum such as n = s + failures."""

import re
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from npi_fast.advice import Option, naming
from npi_fast.domain import LARGEST_COUNT
from npi_fast.files.cells import text_at
from npi_fast.files.reading.numerals import read_count, read_probability
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.columns import Column, Field, Match
from npi_fast.files.reading.sheets.vocabulary import LIFETIMES, Rank

TESTS = ("n", "s", "failures")  # in each, the first is the sum of the other two
DESIGN = ("m", "k", "spares")
_NO_COUNT = "is a share or a measure, not a count"
_RATE = "Failures in a running time are a rate, which needs lifetimes or a known probability"

Candidates = dict[tuple[Rank, str], list[Field]]


def _plain_counts(cells: Sequence[Any], _: Field) -> list[int] | None:
    """The usual column of counts, quickly."""
    try:
        text = " ".join(cells)
    except TypeError:
        is_plain = set(map(type, cells)) == {int} and 0 <= min(cells) <= max(cells) <= LARGEST_COUNT
        return list(cells) if is_plain else None
    is_plain = all(cells) and "".join(cells).encode(errors="replace").isdigit()
    if is_plain and max(map(len, cells)) < 16:
        return list(np.fromstring(text, np.int64, sep=" ").tolist())
    return None


def _count(cell: Any, field: Field) -> int:
    return read_count(field.column.quantity, cell, field.mark)


def count_flaw(field: Field, heading: str | None = None) -> str | None:
    unit = headings.plain_heading(field.unit)
    is_share = headings.is_share(f"{field.plain if heading is None else heading} {unit}")
    is_flawed = is_share or headings.is_measure(unit, field.column.quantity)
    return f"is in {field.unit}, so it " * bool(unit) + _NO_COUNT if is_flawed else None


def count_column(quantity: str, **settings: Any) -> Column:
    return Column(quantity, _count, _plain_counts, count_flaw, is_count=True, **settings)


def parse_probability(cell: Any, field: Field) -> Fraction:
    in_percent = re.search("(?i)%|percent|pct|prozent", f"{field.heading} {field.unit}")
    return read_probability(field.column.quantity, cell, bool(in_percent))


def _is_running_time(field: Field) -> bool:
    """Cycles and operations may be demands, and so tests; hours and miles cannot."""
    is_time = headings.term_of(field.heading, LIFETIMES) == "time" or "exposure" in field.plain
    may_count = field.term or headings.time_unit_of(field.heading) in ("cycles", "operations")
    return is_time and not may_count


class Needs(NamedTuple):
    """The quantities that columns and options must settle."""

    quantities: Sequence[str]  # of a sum such as n, s and failures, one alone may matter
    sums: Sequence[tuple[str, ...]] = (TESTS, DESIGN)
    supplied: Mapping[str, Sequence[Any]] = {}  # by options
    implied: Mapping[str, Any] = {}  # where nothing else settles them

    @property
    def groups(self) -> list[tuple[str, ...]]:
        sums = [x for x in self.sums if not set(x).isdisjoint(self.quantities)]
        return sums + [(name,) for name in self.quantities if not any(name in x for x in sums)]

    def _sole(self, group: Sequence[str]) -> str | None:
        """The one quantity of a group that matters, if the others serve only to work it out."""
        needed = [name for name in group if name in self.quantities]
        return needed[0] if len(needed) == 1 else None

    def _settles(self, group: Sequence[str], columns: Collection[str]) -> bool:
        known = {*columns, *self.supplied}
        return len(known.intersection(group)) >= 2 or self._sole(group) in known

    def implied_beside(self, columns: Collection[str]) -> dict[str, Any]:
        """The implied values that these columns and the options leave open."""
        taken: dict[str, Any] = {}
        for group in self.groups:
            for name in (x for x in group if x in self.implied and x not in self.supplied):
                if name not in columns and not self._settles(group, {*columns, *taken}):
                    taken[name] = self.implied[name]
        return taken

    def unsettled(self, columns: Collection[str]) -> list[str]:
        """Quantities of which a sheet needs one more; none if it has enough."""
        known = {*columns, *self.supplied, *self.implied}
        for group in (x for x in self.groups if not self._settles(x, known)):
            if sole := self._sole(group):
                return [sole]
            absent = [name for name in group if name not in known]
            return absent[:1] if absent[0] == group[0] else absent
        return []

    def ranked(self, candidates: Candidates) -> dict[str, Rank]:
        """In each group, the quantities of the best ranks that settle it."""
        chosen: dict[str, Rank] = {}
        for group in self.groups:
            named = {quantity for quantity in group if (Rank.NAMED, quantity) in candidates}
            for rank in list(Rank)[: Rank.UNFIT]:
                # All of one rank are read, and must add up; but beside a named one, only the needed.
                was_settled = self._settles(group, chosen)
                is_checked = rank == Rank.NAMED or (rank == Rank.STANDARD and not named)
                for quantity in (x for x in group if (rank, x) in candidates):
                    is_settled = self._settles(group, chosen) if named else was_settled
                    if is_checked or not (is_settled or quantity in {*chosen, *self.supplied}):
                        chosen[quantity] = rank
            if sole := self._sole(group):
                others = set(group) - {sole}
                given = sole in self.supplied or (Rank.STANDARD, sole) in candidates
                if (given and others.isdisjoint(named)) or not others <= chosen.keys():
                    chosen = {name: x for name, x in chosen.items() if name not in others}
        return chosen


def candidates_of(match: Match, numeric: bool = False) -> Candidates:
    """A column Defects that describes them, or Tested with dates, is not `numeric`."""
    found = {(Rank.NAMED, name): [x] for name, x in match.items() if x.is_named}
    for x in match.free():
        if x.term and (not numeric or x.rank == Rank.STANDARD or x.has_numbers):
            found.setdefault((x.rank, x.term), []).append(x)
    return found


def choose_counts(match: Match, needs: Needs) -> None:
    candidates = candidates_of(match, numeric=True)
    if needs.unsettled(needs.ranked(candidates)):
        candidates = candidates_of(match)
    for name, rank in needs.ranked(candidates).items():
        first, *others = candidates[rank, name]
        if name in needs.supplied:  # only a command has such options
            raise ValueError(f"{match.source} has a column {first}, so leave out --{name}")
        cells = ((row, text_at(row, x.place)) for x in others for row in first.sample)
        agree = rank > Rank.STANDARD and all(text_at(row, first.place) == x for row, x in cells)
        match.take(name, [first] if agree else [first, *others], rank == Rank.UNSURE)
        if name in TESTS and _is_running_time(first):
            first.warn(f"was taken for {name}. {_RATE}")


def advice_on_lack(match: Match, wanted: Sequence[str]) -> str:
    """For a sheet that needs one more of these quantities."""
    has_failures = wanted[0] in TESTS and ("failures" in match or match.free("failures"))
    for hours in filter(_is_running_time, match.free() if has_failures else ()):
        return f"{hours} is no count of tests. {_RATE}"
    unfit = [f"{x} {_NO_COUNT}. " for x in match.free(" ".join(wanted)) if x.rank == Rank.UNFIT]
    advice = f"{''.join(unfit[:1])}Name the column with {naming(wanted[0])}"
    as_log = f"; or, if each row is one test, with {Option('count', 'HEADER')}"
    return advice + as_log if wanted[0] in TESTS else advice
