"""A column as a kind of sheet defines it, and as a file has it; and pairing the two.

Columns of counts and probabilities, and choosing among those of a sum such as n = s + failures.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npi_fast.core.arguments import LARGEST_COUNT, show
from npi_fast.errors import Option, naming, warn
from npi_fast.files.reading.numerals import read_count, read_target
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.headings import LIFETIMES, Meaning, Rank, plain_heading, words_of
from npi_fast.files.sheets import Row, is_numeric, listed, text_at, text_of, value_of

ROW_NAMES = ("", "Unnamed: 0", "...1")  # as R, pandas and readr head that column


@dataclass(frozen=True)
class Column:
    quantity: str
    parse: Callable[[Any, "Field"], Any] | None = None  # its ValueError says what is wrong
    parse_plain: Callable[[Sequence[Any], "Field"], list[Any] | None] | None = None  # all at once
    flaw: Callable[["Field"], str | None] = lambda _: None  # why the whole column cannot be read
    blank: re.Pattern[str] | None = None  # cells that may stand for no value
    is_usual: Callable[[Any], bool] | None = None  # another value may show a row to be no case
    assumed: str = ""  # where a sheet lacks it; an option may then say that there is none
    option: str = ""  # that names it, if not `columns`
    is_count: bool = False
    is_setting: bool = False  # chosen rather than observed, so a row of totals has none
    is_label: bool = False


class Field:
    """One column of a file. Its `column` has no quantity while it is not read."""

    def __init__(self, source: str, place: int, heading: str, meaning: Meaning | None) -> None:
        self.source, self.place, self.heading = source, place, heading
        self.name = heading or f"column {place + 1}"  # as an option would give it
        self.term, self.rank = meaning or ("", Rank.UNFIT)
        self.is_unsure = self.rank == Rank.UNSURE
        self.column, self.sample = Column(""), list[Row]()
        self.unit = ""  # from a row of units
        self.mark: str | None = None  # the decimal mark, where that is known
        self.is_named = self.is_ignored = False  # by an option
        self.is_excused = False  # it need not be named as unread, unless it has a `sign`
        self.values: dict[str, None] = {}  # of an unread column: the first distinct ones
        self.sign = ""  # and a cell which shows that it should have been read

    def __str__(self) -> str:
        return show(self.heading) if self.heading else str(self.place + 1)

    @cached_property
    def plain(self) -> str:
        return plain_heading(self.heading)

    @cached_property
    def texts(self) -> list[str]:
        """The first cells that are filled."""
        return [text for row in self.sample if (text := text_at(row, self.place))]

    @property
    def has_numbers(self) -> bool:
        return any(map(is_numeric, self.texts))

    @property
    def numbers_the_rows(self) -> bool:
        numbers = [int(x) if x.isdecimal() and len(x) < 16 else -2 for x in self.texts] or [-2]
        return numbers[0] >= 0 and numbers == [*range(numbers[0], numbers[0] + len(numbers))]

    def watch(self, cells: Sequence[Any], most_values: int, sign: re.Pattern[str] | None) -> None:
        """Note what an unread column holds."""
        has_room = len(self.values) - ("" in self.values) < most_values
        if has_room or (sign and not self.sign):
            is_text = {*map(type, cells)} == {str}
            texts = cells if is_text else map(text_of, map(value_of, cells))
            distinct = [*dict.fromkeys(map(str.strip, texts))]
            self.values |= dict.fromkeys(distinct[: most_values + 1] if has_room else ())
            if sign and not self.sign and sign.search("\n".join(distinct)):
                self.sign = next(filter(sign.search, distinct), "")

    def naming(self, quantity: str) -> Option:
        return naming(quantity, self.name)

    def refusal(self, text: str) -> ValueError:
        return ValueError(f"{self.source}: the column {self} {text}")

    def warn(self, text: str) -> None:
        warn(f"{self.source}: the column {self} {text}")


def _loosely(heading: str) -> str:
    return "".join(words_of(plain_heading(heading).replace("%", " percent ").replace("#", " ")))


class Match(dict[str, Field]):
    """The fields of a header, by the quantities that they are taken for."""

    def __init__(self, source: str, fields: Sequence[Field], columns: dict[str, Column]) -> None:
        self.source, self.fields, self.columns = source, fields, columns
        self.settled: set[str] = set()  # quantities that need no column, or none but a named one
        self.sign: re.Pattern[str] | None = None  # of a cell that should not be left unread
        self.assumed: list[str] = []  # beside what the columns that are lacking assume
        self.offers = [naming("QUANTITY")]  # ways to have an unread column read

    def called(self, heading: str) -> list[Field]:
        """Those spelled exactly so, or else those that differ in case or punctuation."""
        exact, loose = [x for x in self.fields if x.name == heading.strip()], _loosely(heading)
        return exact or [x for x in self.fields if loose and _loosely(x.name) == loose]

    def one_called(self, heading: str, option: Option) -> Field:
        if len(found := self.called(heading)) != 1:
            columns = f"{len(found)} columns" if found else "no column"
            raise self.lack(f"has {columns} {show(heading)}, which {option} names")
        return found[0]

    def free(self, terms: str | None = None) -> list[Field]:
        """Those that are neither taken nor ignored; with `terms`, those headed by one."""
        free = [x for x in self.fields if not (x.column.quantity or x.is_ignored)]
        return free if terms is None else [x for x in free if x.term in terms.split()]

    def lack(self, what: str, advice: str = "") -> ValueError:
        header = f"Its header seems to be {listed(field.heading for field in self.fields)}"
        return ValueError(f"{self.source} {what}. {header}\n{advice}".strip())

    def take(self, quantity: str, fields: Iterable[Field], is_unsure: bool = False) -> bool:
        """Whether the quantity now has a field. Between two, it never guesses."""
        found = [] if quantity in self or quantity in self.settled else [*fields]
        if len(found) > 1:
            both = " and ".join(f"{field.place + 1} ({field})" for field in found[:2])
            advice = f"rename one, or choose with {naming(quantity)}"
            raise ValueError(f"{self.source}: columns {both} both give {quantity}; {advice}")
        for field in found:
            self[quantity], field.column = field, self.columns[quantity]
            if is_unsure:
                advice = f"To confirm that, or to name another, give {naming(quantity)}"
                field.warn(f"was taken for {quantity}. {advice}")
        return quantity in self

    def warn_of_unread(self) -> None:
        """The one rule for columns that were not read: they are named, with what was assumed."""
        unread = [x for x in self.free() if x.sign or (any(x.values) and not x.is_excused)]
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
    return read_target(cell, bool(in_percent), field.column.quantity)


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
