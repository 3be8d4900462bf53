"""Matching a file's columns to the quantities that are needed, such as two of n, s and failures.

A `ColumnSpec` says how a quantity is read, a `HeaderField` is a column that the file has, and a
`ColumnMatch` pairs the two.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npi_fast.core.arguments import LARGEST_COUNT, show
from npi_fast.errors import Option, column_option, warn
from npi_fast.files.reading.numerals import read_count, read_probability
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.headings import HeadingRank, HeadingTerm, plain_heading
from npi_fast.files.sheets import Row, is_numeric, list_cells, text_at, text_of, value_of

ROW_NAMES = ("", "Unnamed: 0", "...1")  # as R, pandas and readr head a column of row names
TESTS = ("n", "s", "failures")  # here and in DESIGN, the first is the sum of the other two
DESIGN = ("m", "k", "spares")
_NO_COUNT = "is a share or a measure, not a count"
_RATE = "Failures in a running time are a rate, which needs lifetimes or a known probability"


@dataclass(frozen=True)
class ColumnSpec:
    """How the column of one quantity is read and checked, whatever its heading in a file."""

    quantity: str
    parse: Callable[[Any, "HeaderField"], Any] | None = None  # its ValueError says what is wrong
    # A fast path for all the cells at once. It gives None unless every one is plain.
    parse_plain: Callable[[Sequence[Any], "HeaderField"], list[Any] | None] | None = None
    flaw: Callable[["HeaderField"], str | None] = lambda _: None  # why the column cannot be read
    blank: re.Pattern[str] | None = None  # cells that may stand for no value
    is_usual: Callable[[Any], bool] | None = None  # a row with an unusual value may be a note
    assumed: str = ""  # what is assumed if a sheet lacks the column, which is then optional
    option: str = ""  # the option that names the column, if not `columns`
    is_count: bool = False
    is_setting: bool = False  # chosen rather than observed, so a row of totals has none
    is_label: bool = False  # a name rather than a number


class HeaderField:
    """One column of a file: its heading, its first cells, and how it is read, if it is."""

    def __init__(self, source: str, place: int, heading: str, term: HeadingTerm | None) -> None:
        self.source, self.place, self.heading = source, place, heading  # `place` counts from 0
        self.name = heading or f"column {place + 1}"  # as an option would give it
        self.term, self.rank = term or ("", HeadingRank.UNFIT)
        self.is_unsure = self.rank == HeadingRank.UNSURE
        self.column = ColumnSpec("")  # it has no quantity while the column is unread
        self.sample = list[Row]()  # the sheet's first rows
        self.unit = ""  # from a row of units
        self.mark: str | None = None  # the decimal mark, where that is known
        self.is_named = self.is_ignored = False  # by an option
        self.is_harmless = False  # if unread, it needs no warning unless it has a `suspect` cell
        self.values: dict[str, None] = {}  # if unread, its first distinct cells
        self.suspect = ""  # a cell which suggests that the column should have been read

    def __str__(self) -> str:
        return show(self.heading) if self.heading else str(self.place + 1)

    @cached_property
    def plain(self) -> str:
        return plain_heading(self.heading)

    @cached_property
    def texts(self) -> list[str]:
        """The column's cells in the sheet's first rows, as text, without the blank ones."""
        return [text for row in self.sample if (text := text_at(row, self.place))]

    @property
    def has_numbers(self) -> bool:
        return any(map(is_numeric, self.texts))

    @property
    def numbers_the_rows(self) -> bool:
        """Whether the column's first cells are consecutive integers."""
        numbers = [int(x) if x.isdecimal() and len(x) < 16 else -2 for x in self.texts] or [-2]
        return numbers[0] >= 0 and numbers == [*range(numbers[0], numbers[0] + len(numbers))]

    def watch(self, cells: Sequence[Any], most: int, pattern: re.Pattern[str] | None) -> None:
        """Sample an unread column: keep about `most` distinct cells in `values`, and the first
        cell that matches `pattern` in `suspect`."""
        wants_more = len(self.values) - ("" in self.values) < most
        if wants_more or (pattern and not self.suspect):
            is_text = {*map(type, cells)} == {str}
            texts = cells if is_text else map(text_of, map(value_of, cells))
            distinct = [*dict.fromkeys(map(str.strip, texts))]
            self.values |= dict.fromkeys(distinct[: most + 1] if wants_more else ())
            if pattern and not self.suspect and pattern.search("\n".join(distinct)):
                self.suspect = next(filter(pattern.search, distinct), "")

    def naming(self, quantity: str) -> Option:
        return column_option(quantity, self.name)

    def error(self, text: str) -> ValueError:
        return ValueError(f"{self.source}: the column {self} {text}")

    def warn(self, text: str) -> None:
        warn(f"{self.source}: the column {self} {text}")


def _heading_key(heading: str) -> str:
    """A key under which headings that differ only in case, accents or punctuation are equal."""
    text = plain_heading(heading).replace("%", " percent ").replace("#", " ")
    return "".join(headings.words_of(text))


class ColumnMatch(dict[str, HeaderField]):
    """Maps each quantity that is read to its column of the file. `fields` has all the columns."""

    def __init__(self, source: str, fields: list[HeaderField], specs: Iterable[ColumnSpec]) -> None:
        self.source, self.fields, self.columns = source, fields, {x.quantity: x for x in specs}
        self.settled: set[str] = set()  # quantities that need no column, or none but a named one
        # The rest is for the warning about unread columns.
        self.suspect_pattern: re.Pattern[str] | None = None  # of cells not to be left unread
        self.assumed: list[str] = []  # beside the `assumed` of each column that is lacking
        self.offers = [column_option("QUANTITY")]  # options that would have an unread column read

    def find(self, heading: str) -> list[HeaderField]:
        """The columns with exactly this heading, or else with it in another case or punctuation."""
        exact, key = [x for x in self.fields if x.name == heading.strip()], _heading_key(heading)
        return exact or [x for x in self.fields if key and _heading_key(x.name) == key]

    def find_one(self, heading: str, option: Option) -> HeaderField:
        if len(found := self.find(heading)) != 1:
            columns = f"{len(found)} columns" if found else "no column"
            raise self.header_error(f"has {columns} {show(heading)}, which {option} names")
        return found[0]

    def unread(self, terms: str | None = None) -> list[HeaderField]:
        """The columns neither read nor ignored; `terms`, as in "n s", filters them by meaning."""
        unread = [x for x in self.fields if not (x.column.quantity or x.is_ignored)]
        return unread if terms is None else [x for x in unread if x.term in terms.split()]

    def header_error(self, what: str, advice: str = "") -> ValueError:
        """An error that says what the sheet lacks, and shows the row taken as its header."""
        header = f"Its header seems to be {list_cells(field.heading for field in self.fields)}"
        return ValueError(f"{self.source} {what}. {header}\n{advice}".strip())

    def take(self, quantity: str, fields: Iterable[HeaderField], is_unsure: bool = False) -> bool:
        """Assign the column in `fields`, if any, to a `quantity` that still needs a column, with a
        warning if `is_unsure`. Two columns are an error. True if `quantity` now has a column."""
        found = [] if quantity in self or quantity in self.settled else [*fields]
        if len(found) > 1:
            both = " and ".join(f"{field.place + 1} ({field})" for field in found[:2])
            advice = f"rename one, or choose with {column_option(quantity)}"
            raise ValueError(f"{self.source}: columns {both} both give {quantity}; {advice}")
        for field in found:
            self[quantity], field.column = field, self.columns[quantity]
            if is_unsure:
                advice = f"To confirm that, or to name another, give {column_option(quantity)}"
                field.warn(f"was taken for {quantity}. {advice}")
        return quantity in self

    def warn_of_unread(self) -> None:
        """Name the unread columns that may matter in one warning, with what was assumed instead."""
        unread = [x for x in self.unread() if x.suspect or (any(x.values) and not x.is_harmless)]
        if not (names := ", ".join(map(str, unread))):
            return
        which = f"columns {names} were" if unread[1:] else f"column {names} was"
        lacking = (self.columns[x] for x in self.columns if x not in self and x not in self.settled)
        assumed = "; ".join(filter(None, [*self.assumed, *(column.assumed for column in lacking)]))
        renamed = {name for name, x in self.items() if not (name in x.plain or name[-1].isdigit())}
        read = (f"{x} as {name}" if name in renamed else str(x) for name, x in self.items())
        confirm = Option("ignore", "all" if unread[1:] else unread[0].name)
        warn(
            f"{self.source}: the {which} not read{f', so {assumed}' * bool(assumed)}. "
            f"The result is from {', '.join(read)} alone. To read another column, give "
            f"{' or '.join(map(str, self.offers))}; or confirm with {confirm}"
        )


def _plain_counts(cells: Sequence[Any], _: HeaderField) -> list[int] | None:
    """A column's counts, quickly, if every cell is an int or plain digits; or else None."""
    try:
        text = " ".join(cells)
    except TypeError:
        is_plain = set(map(type, cells)) == {int} and 0 <= min(cells) <= max(cells) <= LARGEST_COUNT
        return list(cells) if is_plain else None
    is_plain = all(cells) and "".join(cells).encode(errors="replace").isdigit()
    if is_plain and max(map(len, cells)) < 16:
        return list(np.fromstring(text, np.int64, sep=" ").tolist())
    return None


def count_flaw(field: HeaderField, heading: str | None = None) -> str | None:
    """Why a column's heading or unit shows that it holds no counts; None if it may hold them."""
    unit = plain_heading(field.unit)
    is_share = headings.is_share(f"{field.plain if heading is None else heading} {unit}")
    is_flawed = is_share or headings.is_measure(unit, field.column.quantity)
    return f"is in {field.unit}, so it " * bool(unit) + _NO_COUNT if is_flawed else None


def count_column(quantity: str, **settings: Any) -> ColumnSpec:
    def parse(cell: Any, field: HeaderField) -> int:
        return read_count(quantity, cell, field.mark)

    return ColumnSpec(quantity, parse, _plain_counts, count_flaw, is_count=True, **settings)


def parse_probability(cell: Any, field: HeaderField) -> Fraction:
    in_percent = re.search("(?i)%|percent|pct|prozent", f"{field.heading} {field.unit}")
    return read_probability(cell, bool(in_percent), field.column.quantity)


def _is_running_time(field: HeaderField) -> bool:
    """Whether a column holds hours, miles or the like; not cycles, which may count tests."""
    term = headings.term_of(field.heading, headings.LIFETIME_HEADINGS)
    may_count = field.term or headings.time_unit_of(field.heading) in ("cycles", "operations")
    return (term == "time" or "exposure" in field.plain) and not may_count


_Candidates = dict[tuple[HeadingRank, str], list[HeaderField]]  # by rank and quantity


class Requirements(NamedTuple):
    """The quantities that a sheet's columns and a command's options must give between them."""

    quantities: Sequence[str]
    sums: Sequence[tuple[str, ...]] = (TESTS, DESIGN)  # any two of a sum give the third
    supplied: Mapping[str, Sequence[Any]] = {}  # the values that options give
    implied: Mapping[str, Any] = {}  # defaults, for where nothing else gives a quantity

    @property
    def groups(self) -> list[tuple[str, ...]]:
        """The required quantities, grouped if they form a sum: [("n", "s", "failures"), ("p",)]."""
        sums = [x for x in self.sums if not set(x).isdisjoint(self.quantities)]
        return sums + [(name,) for name in self.quantities if not any(name in x for x in sums)]

    def _sole(self, group: Sequence[str]) -> str | None:
        """The only required quantity in a group such as (n, s, failures); None if several are."""
        needed = [name for name in group if name in self.quantities]
        return needed[0] if len(needed) == 1 else None

    def _settles(self, group: Sequence[str], columns: Collection[str]) -> bool:
        """Whether `columns` and the options fix what is needed of a group like (n, s, failures)."""
        known = {*columns, *self.supplied}
        return len(known.intersection(group)) >= 2 or self._sole(group) in known

    def implied_beside(self, columns: Collection[str]) -> dict[str, Any]:
        """The default value of each quantity that neither `columns` nor the options determine."""
        taken: dict[str, Any] = {}
        for group in self.groups:
            for name in (x for x in group if x in self.implied and x not in self.supplied):
                if name not in columns and not self._settles(group, {*columns, *taken}):
                    taken[name] = self.implied[name]
        return taken

    def unsettled(self, columns: Collection[str]) -> list[str]:
        """The quantities that could serve as the next missing column; [] if `columns` suffice."""
        known = {*columns, *self.supplied, *self.implied}
        for group in (x for x in self.groups if not self._settles(x, known)):
            if sole := self._sole(group):
                return [sole]
            absent = [name for name in group if name not in known]
            return absent[:1] if absent[0] == group[0] else absent
        return []

    def ranked(self, candidates: _Candidates) -> dict[str, HeadingRank]:
        """The quantities to read, each with its heading's rank. Surer headings are preferred."""
        chosen: dict[str, HeadingRank] = {}
        for group in self.groups:
            named = {quantity for quantity in group if (HeadingRank.NAMED, quantity) in candidates}
            for rank in list(HeadingRank)[: HeadingRank.UNFIT]:
                # All of one rank are read, and must add up; beside a named one, only the needed.
                was_settled = self._settles(group, chosen)
                is_checked = rank <= (HeadingRank.NAMED if named else HeadingRank.STANDARD)
                for quantity in (x for x in group if (rank, x) in candidates):
                    is_settled = self._settles(group, chosen) if named else was_settled
                    if is_checked or not (is_settled or quantity in {*chosen, *self.supplied}):
                        chosen[quantity] = rank
            if sole := self._sole(group):
                others = set(group) - {sole}
                given = sole in self.supplied or (HeadingRank.STANDARD, sole) in candidates
                if (given and others.isdisjoint(named)) or not others <= chosen.keys():
                    chosen = {name: x for name, x in chosen.items() if name not in others}
        return chosen


def candidates_of(match: ColumnMatch, numeric: bool = False) -> _Candidates:
    """The columns that could be read, keyed by (how sure the heading is, the quantity it names).
    `numeric` leaves out a synonym without numbers, such as a column Tested that holds dates."""
    found = {(HeadingRank.NAMED, name): [x] for name, x in match.items() if x.is_named}
    for x in match.unread():
        if x.term and (not numeric or x.rank == HeadingRank.STANDARD or x.has_numbers):
            found.setdefault((x.rank, x.term), []).append(x)
    return found


def choose_counts(match: ColumnMatch, needs: Requirements) -> None:
    """Add to `match` the best-headed column for each required count or target probability."""
    candidates = candidates_of(match, numeric=True)
    if needs.unsettled(needs.ranked(candidates)):
        candidates = candidates_of(match)
    for name, rank in needs.ranked(candidates).items():
        first, *others = candidates[rank, name]
        if name in needs.supplied:  # only a command has such options
            raise ValueError(f"{match.source} has a column {first}, so leave out --{name}")
        cells = ((row, text_at(row, other.place)) for other in others for row in first.sample)
        same = (text_at(row, first.place) == text for row, text in cells)
        agree = rank > HeadingRank.STANDARD and all(same)
        match.take(name, [first] if agree else [first, *others], rank == HeadingRank.UNSURE)
        if name in TESTS and _is_running_time(first):
            first.warn(f"was taken for {name}. {_RATE}")


def missing_column_advice(match: ColumnMatch, wanted: Sequence[str]) -> str:
    """What to tell a user whose sheet needs a column for one of the `wanted` quantities."""
    has_failures = wanted[0] in TESTS and ("failures" in match or match.unread("failures"))
    for hours in filter(_is_running_time, match.unread() if has_failures else ()):
        return f"{hours} is no count of tests. {_RATE}"
    unfit = next((x for x in match.unread(" ".join(wanted)) if x.rank == HeadingRank.UNFIT), None)
    advice = f"{unfit} {_NO_COUNT}. " if unfit else ""
    advice += f"Name the column with {column_option(wanted[0])}"
    as_log = f"; or, if each row is one test, with {Option('count', 'HEADER')}"
    return advice + as_log if wanted[0] in TESTS else advice
