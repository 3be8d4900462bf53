"""A column as a kind of sheet defines it, and as a file has it; and pairing the two."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from npi_fast.advice import Option, naming
from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, is_numeric, listed, text_at, text_of, value_of
from npi_fast.files.reading.sheets.headings import Meaning, plain_heading, words_of
from npi_fast.files.reading.sheets.vocabulary import Rank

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
