"""`Schema`, the base class of each kind of sheet, and repairs to headers that need them."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from npi_fast.core.arguments import show
from npi_fast.errors import ArgumentTypeError, Option, column_option, warn
from npi_fast.files import sheets
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.columns import ROW_NAMES, ColumnMatch, ColumnSpec, HeaderField
from npi_fast.files.reading.sheets.headings import COUNTING_UNITS, HeadingTerm, term_of, words_of
from npi_fast.files.reading.sheets.row_checks import RowClassifier
from npi_fast.files.sheets import HEADER_SCORE, Row, Sheet, is_numeric, text_at, text_of


def align_header(sheet: Sheet, name: str) -> Sheet:
    """The sheet, with its header lined up with its rows where it has a cell too few or too many.
    R writes no heading over its row names, and NumPy puts a # before its header."""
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
        cause = "each row has a cell more than the header"
        warn(f"{name}: {cause}, so its first was taken as its number")
    return sheet._replace(header=["", *sheet.header])


def join_subheadings(sheet: Sheet, name: str) -> Sheet:
    """The sheet, with a header of two rows, such as Tests over Passed and Failed, joined in one.
    The second row is joined only if it tells columns apart."""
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
    if is_labelled or any(map(sheets.is_placeholder, below)) or not (spanned or renamed):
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
    warn(f"{name}: {rows} were read as one header: {sheets.list_cells(header)}")
    return sheet._replace(header=header, first_row=sheet.first_row + 1)


class Schema:
    """A kind of sheet: the columns that it may have, and how to find them in a file's header."""

    vocabularies: Sequence[headings.Vocabulary] = (headings.COUNT_HEADINGS,)
    aliases: Mapping[str, str] = {}  # other names for quantities in the option `columns`
    classifier: type[RowClassifier] = RowClassifier
    most_bytes = 2**31
    watched_values = 1  # the distinct cells to keep of each unread column

    def __init__(self, columns: Iterable[ColumnSpec], chosen: Any, **others: str | None) -> None:
        """`chosen` and `others` map quantities to the headings that the user's options name."""
        if not isinstance(chosen, Mapping | None):
            raise ArgumentTypeError(f"columns must map quantities to headers, not {show(chosen)}")
        self.columns = {column.quantity: column for column in columns}
        self.named: dict[str, str] = {}  # headings from options; "" says that there is no column
        known = [name for name, column in self.columns.items() if not column.option]
        for key, heading in (chosen or {}).items():
            name, text = str(key).strip(), text_of(heading)
            plain, found = name.casefold().replace("-", "_"), self.classify(name)
            term = plain if plain in known or found is None else found.term
            quantity = self.aliases.get(term, term)
            may_lack = quantity in known and bool(self.columns[quantity].assumed)
            if quantity not in known or not (text or may_lack):
                raise ValueError(
                    f"{Option('columns')} takes one of {', '.join(known)}, with a header, as in "
                    f"{column_option(known[0])}; not {show(f'{key}={text}')}"
                )
            if quantity in self.named or (text and text in self.named.values()):
                option = column_option(name, text)
                raise ValueError(f"{option} names a quantity or a column for the second time")
            self.named[quantity] = "" if may_lack and text.casefold() == "none" else text
        self.named |= {name: text.strip() for name, text in others.items() if text is not None}

    def classify(self, heading: Any) -> HeadingTerm | None:
        """What a heading means in this kind of sheet, such as "time", and how surely; or None."""
        terms = (headings.classify_heading(heading, x) for x in self.vocabularies)
        return next(filter(None, terms), None)

    def prepare(self, sheet: Sheet, name: str) -> Sheet:
        """The sheet, with its header as one row that lines up with the cells below."""
        sheet = align_header(sheet, name)
        # In a log of single tests, words under the header are results and not subheadings.
        return sheet if "result" in self.named else join_subheadings(sheet, name)

    def fit(self, match: ColumnMatch) -> int:
        """Rate a candidate header row by its columns in `match`: 0 unusable, 1 usable, 2 ideal."""
        raise NotImplementedError

    def choose(self, match: ColumnMatch, sample: Sequence[Row]) -> None:
        """Add to `match` the columns to be read, beyond those that options name."""
        raise NotImplementedError

    def _match_named(self, header: Row, ignore: Iterable[str], name: str) -> ColumnMatch:
        """Pair a header's columns with quantities, only as far as options name or ignore them."""
        fields = [HeaderField(name, i, text_of(x), self.classify(x)) for i, x in enumerate(header)]
        match = ColumnMatch(name, fields, self.columns.values())
        for field in (field for heading in ignore for field in match.find(heading)):
            field.is_ignored = True
        for quantity, heading in self.named.items():
            if heading and match.take(quantity, match.find(heading)[:1]):
                match[quantity].is_named = True
        match.settled.update(self.named)
        return match

    def score(self, ignore: Iterable[str], row: Row) -> int:
        """How well a row would do as the header. A usable one scores `HEADER_SCORE` or more."""
        if not any(isinstance(cell, str) and cell for cell in row):
            return 0
        # A header that lacks something without its ignored columns is still the header.
        return max(self._score(ignored, row) for ignored in {(), tuple(ignore)})

    def _score(self, ignore: Iterable[str], row: Row) -> int:
        match = self._match_named(row, ignore, "")
        has_named = all(x in match for x in self.named if self.named[x])
        if (fit := self.fit(match) if has_named else 0) == 2:
            return sheets.BEST_SCORE  # such rows tie, or a fuller one below could hide a case
        known = sum(bool(x.term or x.is_named or x.is_ignored) for x in match.fields)
        if known < 2 and any(map(is_numeric, row)):
            return 0  # a word such as "pass" among data
        is_lone = sum(bool(x.heading) for x in match.fields) == 1  # and so it may be a title
        return HEADER_SCORE + (not is_lone) if fit else min(known, HEADER_SCORE - 1)

    def match(self, header: Row, sample: list[Row], ignore: list[str], name: str) -> ColumnMatch:
        """Decide which column of a header gives which quantity. `sample` has the first rows."""
        match = self._match_named(header, ignore, name)
        options = {field: Option("ignore") for field in match.fields if field.is_ignored}
        for quantity, heading in (pair for pair in self.named.items() if pair[1]):
            own = self.columns[quantity].option
            option = Option(own) if own else column_option(quantity, None)
            if (other := options.setdefault(match.find_one(heading, option), option)) != option:
                raise ValueError(f"{name}: {other} and {option} must name different columns")
        for field in match.fields:
            field.sample = sample
        self.choose(match, sample)
        for field in match.fields[:1]:
            field.is_harmless |= field.heading in ROW_NAMES and field.numbers_the_rows
        return match
