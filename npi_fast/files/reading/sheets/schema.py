"""A kind of sheet, as the columns that it may have; and finding those in a file's header."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from npi_fast.core.arguments import show
from npi_fast.errors import ArgumentTypeError, Option, naming, warn
from npi_fast.files.reading.sheets.columns import ROW_NAMES, Column, Field, Match
from npi_fast.files.reading.sheets.headings import (
    COUNTING_UNITS,
    COUNTS,
    Meaning,
    Vocabulary,
    meaning_of,
    term_of,
    words_of,
)
from npi_fast.files.reading.sheets.row_checks import Screen
from npi_fast.files.sheets import (
    FITS,
    FITS_BEST,
    Row,
    Sheet,
    is_numeric,
    is_placeholder,
    listed,
    text_at,
    text_of,
)


def aligned(sheet: Sheet, name: str) -> Sheet:
    """R writes no heading over its rows' names, and NumPy puts a # before its header."""
    if sheet.dialect is None or not (delimiter := sheet.dialect.delimiter):
        return sheet
    written = map(str.expandtabs, sheet.lines) if delimiter == " " else sheet.lines
    lines = [line.strip(" \r\n") for line in written if line.strip()]
    try:
        header, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except (csv.Error, ValueError):
        return sheet
    extra = {len(row) - len(header) for row in rows}
    if extra == {-1} and header[0] == "#" and delimiter == " ":
        return sheet._replace(header=sheet.header[1:])
    if extra != {1} or not header[0] or not any(row[-1].strip() for row in rows):
        return sheet
    names = [row[0] for row in rows]
    are_numbers, is_spaced = all(map(str.isdigit, names)), delimiter in " \t"
    is_quoted = all(line[0] == '"' for line in lines) and (are_numbers or is_spaced)
    is_printed = delimiter == sheet.lines[0][0] == " " and are_numbers
    if not ((is_quoted or is_printed) and len({*names}) == len(names)):
        # Among commas, a cell too many may be a thousand.
        if not is_spaced or names != [str(i + 1) for i in range(len(names))]:
            return sheet
        warn(
            f"{name}: each row has a cell more than the header, so its first was taken as its number"
        )
    return sheet._replace(header=["", *sheet.header])


def with_subheadings(sheet: Sheet, name: str) -> Sheet:
    """Two rows, such as Tests over Passed and Failed, as one, if the second tells columns apart."""
    first = list(islice(sheet.rows, 1))
    unchanged = sheet._replace(rows=chain(first, sheet.rows))
    if not first or not first[0] or any(map(is_numeric, first[0])):
        return unchanged
    places = range(max(len(sheet.header), len(first[0])))
    above, below = ([text_at(row, place) for place in places] for row in (sheet.header, *first))
    spanned = {i for i in places[1:] if below[i] and below[i - 1] and not above[i]}
    renamed = {i for i in places if term_of(below[i]) not in (None, term_of(above[i]))}
    units = {i for i in places if COUNTING_UNITS.issuperset(words_of(below[i].casefold()))}
    renamed -= {i for i in units if term_of(above[i])}
    is_labelled = below[0] not in ("", above[0]) and not term_of(below[0])
    if is_labelled or any(map(is_placeholder, below)) or not (spanned or renamed):
        return unchanged
    header, group = [], ""
    for i, (heading, text) in enumerate(zip(above, below, strict=True)):
        group = group if i in spanned else heading
        if text in ("", heading) or term_of(text) == term_of(heading) is not None:
            header.append(heading)
        elif i in renamed or not group:
            header.append(text)
        else:
            header.append(f"{group} {text}" if {i, i + 1} & spanned else f"{group} ({text})")
    rows = f"rows {sheet.first_row - 1} and {sheet.first_row}"
    warn(f"{name}: {rows} were read as one header: {listed(header)}")
    return sheet._replace(header=header, first_row=sheet.first_row + 1)


class Schema:
    """A kind of sheet gives its columns, says how well a header fits, and chooses among fields."""

    vocabularies: Sequence[Vocabulary] = (COUNTS,)
    aliases: Mapping[str, str] = {}  # the quantities that terms stand for in an option
    screen: type[Screen] = Screen
    most_bytes = 2**31
    watched_values = 1  # of each unread column

    def __init__(self, columns: Iterable[Column], chosen: Any, **others: str | None) -> None:
        """`chosen` has headings by any of a quantity's names; `others`, those of other options."""
        if not isinstance(chosen, Mapping | None):
            raise ArgumentTypeError(f"columns must map quantities to headers, not {show(chosen)}")
        self.columns = {column.quantity: column for column in columns}
        self.named: dict[str, str] = {}  # an empty heading says that there is no such column
        known = [name for name, column in self.columns.items() if not column.option]
        for key, heading in (chosen or {}).items():
            name, text = str(key).strip(), text_of(heading)
            plain, meaning = name.casefold().replace("-", "_"), self.meaning(name)
            term = plain if plain in known or meaning is None else meaning.term
            quantity = self.aliases.get(term, term)
            may_lack = quantity in known and bool(self.columns[quantity].assumed)
            if quantity not in known or not (text or may_lack):
                raise ValueError(
                    f"{Option('columns')} takes one of {', '.join(known)}, with a header, as in "
                    f"{naming(known[0])}; not {show(f'{key}={text}')}"
                )
            if quantity in self.named or (text and text in self.named.values()):
                option = naming(name, text)
                raise ValueError(f"{option} names a quantity or a column for the second time")
            self.named[quantity] = "" if may_lack and text.casefold() == "none" else text
        self.named |= {name: text.strip() for name, text in others.items() if text is not None}

    def meaning(self, heading: Any) -> Meaning | None:
        return next(filter(None, (meaning_of(heading, x) for x in self.vocabularies)), None)

    def prepare(self, sheet: Sheet, name: str) -> Sheet:
        """With a header of one row. Under that of single tests, words are their results."""
        sheet = aligned(sheet, name)
        return sheet if "result" in self.named else with_subheadings(sheet, name)

    def fit(self, match: Match) -> int:
        """Of a row as the header: 0 if it would not do, 1 if it would, and 2 if none is better."""
        raise NotImplementedError

    def choose(self, match: Match, sample: Sequence[Row]) -> None:
        """Have the match take the fields that no option names."""
        raise NotImplementedError

    def _start(self, header: Row, ignore: Iterable[str], name: str) -> Match:
        fields = [Field(name, i, text_of(x), self.meaning(x)) for i, x in enumerate(header)]
        match = Match(name, fields, dict(self.columns))
        for field in (field for heading in ignore for field in match.called(heading)):
            field.is_ignored = True
        for quantity, heading in self.named.items():
            if heading and match.take(quantity, match.called(heading)[:1]):
                match[quantity].is_named = True
        match.settled.update(self.named)
        return match

    def score(self, ignore: Iterable[str], row: Row) -> int:
        """Rows that would do score alike, so that a fuller header further on hides no case."""
        if not any(isinstance(cell, str) and cell for cell in row):
            return 0
        # A header that lacks something without its ignored columns is still the header.
        return max(self._score(headings, row) for headings in {(), tuple(ignore)})

    def _score(self, ignore: Iterable[str], row: Row) -> int:
        match = self._start(row, ignore, "")
        has_named = all(x in match for x in self.named if self.named[x])
        if (fit := self.fit(match) if has_named else 0) == 2:
            return FITS_BEST
        known = sum(bool(x.term or x.is_named or x.is_ignored) for x in match.fields)
        if known < 2 and any(map(is_numeric, row)):
            return 0  # a word such as "pass" among data
        is_lone = sum(bool(x.heading) for x in match.fields) == 1  # and so it may be a title
        return FITS + (not is_lone) if fit else min(known, FITS - 1)

    def match(self, header: Row, sample: list[Row], ignore: Iterable[str], name: str) -> Match:
        match = self._start(header, ignore, name)
        options = {field: Option("ignore") for field in match.fields if field.is_ignored}
        for quantity, heading in (pair for pair in self.named.items() if pair[1]):
            own = self.columns[quantity].option
            option = Option(own) if own else naming(quantity, None)
            if (other := options.setdefault(match.one_called(heading, option), option)) != option:
                raise ValueError(f"{name}: {other} and {option} must name different columns")
        for field in match.fields:
            field.sample = sample
        self.choose(match, sample)
        for field in match.fields[:1]:
            field.is_excused |= field.heading in ROW_NAMES and field.numbers_the_rows
        return match
