"""A sheet of test records, gathered by type.

The columns of a sheet of test records: a type, its events, its data and its cost.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, Literal

from npi_fast.core.arguments import as_count, is_number, listing, show
from npi_fast.errors import Option, TooLargeError, naming, warn
from npi_fast.files.reading.formats import as_source, open_sheet
from npi_fast.files.reading.formats.text import FilePath, as_path
from npi_fast.files.reading.lifetimes.schema import TIMES, LifetimeSchema
from npi_fast.files.reading.numerals import CURRENCY, cleaned, read_name, read_number
from npi_fast.files.reading.sheets import columns
from npi_fast.files.reading.sheets.columns import (
    TESTS,
    Column,
    Field,
    Match,
    Needs,
    count_column,
    parse_probability,
)
from npi_fast.files.reading.sheets.headings import (
    BRACKETS,
    COUNTS,
    LIFETIMES,
    MEANS,
    RECORDS,
    TOTALS,
    Rank,
    plain_heading,
    term_of,
    words_of,
)
from npi_fast.files.reading.sheets.logs import RESULT, Tally, parse_label
from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions, SheetReader, read_sheet
from npi_fast.files.reading.sheets.row_checks import Rows
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.reading.systems.drafts import TestData, known, pieces_of, tested_and_worked
from npi_fast.files.sheets import (
    LOST_NUMBER,
    PLACEHOLDER,
    Row,
    as_texts,
    is_numeric,
    text_of,
    value_of,
    why_lost,
)
from npi_fast.planning.search import as_amount

# The second is of failing in a fault tree, and open elsewhere.
FAILURE, PROBABILITY, RELIABILITY = CHANCES = ("failure_probability", "probability", "reliability")

_NAMES = "type product_type part parts product events name"
_PLURAL = re.compile(r"(s|list|komponenten|bauteile|ereignisse)\b")
_ALIASES = {PROBABILITY: FAILURE, "part": "events", "parts": "events", "name": "type"}
_BLANK = re.compile(f"(?!#)({PLACEHOLDER.pattern})?", re.IGNORECASE)  # but not an error, as #N/A
_UNNEEDED = re.compile(f"{_BLANK.pattern}|{LOST_NUMBER.pattern}", re.IGNORECASE)
_NEEDS = Needs(TESTS)
# These are of plain headings, which are in lower case.
_HARMLESS = re.compile(r"per ?cent|(per|on|pro|1? ?/) ?(demand|anforderung|start|mission|test)s?\b")
_SCALE_OR_RATE = re.compile(
    r"\b(pp[mb]|fits?|rates?|frequency|per|pro|per ?mille|promille|log(10)?|millions?|thousands?)\b|"
    r"‰|\b(h|hr|y|yr|a) ?\^? ?[-−⁻][1¹]|/ ?(\d|(h|hrs?|hours?|d|days?|a|y|yrs?|years?)\b)|"
    r"(\b|\d)e ?[-−+]?\d|10 ?(\^|\*\*|[-−⁻])|(\bx|[×*]) ?\d"
)
_PLAIN_WORDS = re.compile(
    r"[01pqr]|pfd(avg)?|prob(ability)?|fail(ure)?|known|fraction|decimal|dimensionless|in|to|"
    r"avg|average|mean|median|point|estimate|value|prozent|pct|[%#]"
)


def _probability_flaw(field: Field) -> str | None:
    """A column that the user has named may have any remark but a scale or a rate."""
    heading, unit = (_HARMLESS.sub(" ", x) for x in (field.plain, plain_heading(field.unit)))
    if _SCALE_OR_RATE.search(f"{heading} {unit}"):
        return "is a rate, or has a scale. Give plain probabilities, or percentages"
    remarks = words_of(" ".join([*BRACKETS.findall(heading), unit]))
    if field.is_named or all(map(_PLAIN_WORDS.fullmatch, remarks)):
        return None
    return f"may have a unit. If it holds plain probabilities, give {field.naming(field.term)}"


def _cost(cell: Any, field: Field) -> Fraction:
    value, text = value_of(cell), CURRENCY.sub("", cleaned(text_of(cell))).strip()
    return as_amount("cost", value if is_number(value) else read_number(text, field.mark))


def _name(cell: Any, _: Field) -> str | None:
    return read_name(cell)


def _has_text(field: Field) -> bool:
    return not all(map(is_numeric, field.texts))


def lifetimes_advice() -> str:
    return f"A sheet of times to failure goes after {Option('lifetimes')}"


class RecordSchema(Schema):
    vocabularies, aliases = (RECORDS, COUNTS), _ALIASES

    def __init__(self, chosen: Any, count: str | None, with_costs: bool) -> None:
        """With `count`, each row is one test. Costs that are not needed are not checked either."""
        name = Column("type", parse_label if count else _name, is_label=True)
        no_list, assumed = None if count else re.compile("[-–—]"), "no event was put into a type"
        chance = Column("", parse_probability, None, _probability_flaw, _UNNEEDED, is_setting=True)
        cost = _cost if with_costs else None if count else _name
        columns = (
            name,
            replace(name, quantity="events", blank=no_list, assumed=assumed),
            *(count_column(quantity, blank=_BLANK) for quantity in TESTS),
            *(replace(chance, quantity=quantity) for quantity in CHANCES),
            Column("cost", cost, blank=_BLANK if with_costs else _UNNEEDED, is_setting=True),
            RESULT,
        )
        super().__init__(columns, chosen, result=count)
        for quantity in self.named.keys() & {*TESTS, *CHANCES} if count else ():
            option = naming(quantity, None)
            raise ValueError(f"{Option('count')} gives the test data, so leave out {option}")

    def fit(self, match: Match) -> int:
        found = [*match, *(field.term for field in match.free())]
        names = sum(term in _NAMES.split() for term in found)
        has_counts = not _NEEDS.unsettled(_NEEDS.ranked(columns.candidates_of(match)))
        if names and (has_counts or {"result", *CHANCES} & {*found}):
            return 2
        return names > 1 or (names > 0 and "cost" in found)

    def choose(self, match: Match, sample: Sequence[Row]) -> None:
        _choose_names(match)
        match.take("cost", match.free("cost"))
        if "result" not in match:
            match.take(RELIABILITY, match.free(RELIABILITY))
            if not match.take(FAILURE, match.free(FAILURE)):
                match.take(PROBABILITY, match.free(PROBABILITY))
            _choose_counts(match)
        if "type" not in match and "events" in match:
            match.take("type", [match.pop("events")])
        if "type" not in match:
            if len(texts := [*filter(_has_text, match.free())]) != 1:
                raise match.lack("needs a column named type", f"Name it with {naming('type')}")
            match.take("type", texts, bool(texts[0].heading))  # R and pandas give it no heading
        if match.keys() == {"type", "events"}:  # by which alone a note can then be told
            match["events"].column = replace(match["events"].column, is_label=False)


def _choose_names(match: Match) -> None:
    # A column Events or Components of numbers says how many there were.
    for column in match.free("part parts events"):
        if not _has_text(column) and "node" not in column.plain:
            column.term = "name" if column.term == "events" else ""
    if any(map(_has_text, match.free())):  # beside names, Product group may be a number or empty
        for column in filterfalse(_has_text, match.free("product_type")):
            column.term = ""
    is_log, tiers = "result" in match, ["part parts", "events", "name", "product_type"]
    # Beside a column Name, Components lists a type's, while Component may be the type itself.
    if not is_log and any(_PLURAL.search(x.plain) for x in match.free("part parts events")):
        tiers[:0] = ["name" if any(map(_has_text, match.free("name"))) else "", "product_type"]
    for terms in ("type", *tiers):
        match.take("type", match.free(terms))
    match.take("events", match.free("events"))
    if not is_log:  # where a component is the one that was tested, and not one of the system's
        match.take("events", match.free("part parts"))


def _choose_counts(match: Match) -> None:
    candidates = columns.candidates_of(match)
    has = {name for rank, name in candidates if rank < Rank.UNSURE and name in TESTS}
    is_bare = match.keys() & {"events", "cost"} and not any(x.has_numbers for x in match.free())
    if not _NEEDS.unsettled(_NEEDS.ranked(candidates)):
        columns.choose_counts(match, _NEEDS)
    elif has or not (match.keys() & CHANCES or is_bare):
        what = f"needs columns for two of n, s and failures, or one for {FAILURE}"
        advice = columns.advice_on_lack(match, ["failures" if "n" in has else "n"])
        raise match.lack(what, f"{advice}. {lifetimes_advice()}")


MOST_ROWS = 10**5  # each is held, with its place; a log's are counted first

_SUMMARIES = TOTALS | MEANS
_AROUND_TOTAL = re.compile(r"^(sub|grand)[ -]?|s?\W*(\(.*\))?$")


@dataclass
class TypeRecord:
    """All that a sheet says of a type."""

    row: int  # the first
    lists: list[tuple[int, str]] = field(default_factory=list)  # of events, as typed, by row
    data: Any = None
    cost: Fraction | None = None


class TestRecords:
    """What `read_tests` found in a sheet. `read_system` takes it as `tests`."""

    __test__ = False  # or pytest would collect it from a user's module

    def __init__(self, name: str, by_type: Mapping[str, TypeRecord], is_of_events: bool) -> None:
        self._name, self._by_type = name, by_type
        self._is_of_events = is_of_events  # its column Probability does not say of what

    @property
    def tests(self) -> TestData:
        """For each type with data, (n, s) or a `Known`."""
        return {name: x.data for name, x in self._by_type.items() if x.data is not None}

    @property
    def types(self) -> dict[str, list[str]]:
        """For each type that lists events or components, those, parted at commas and semicolons."""
        return {
            name: [*dict.fromkeys(piece for _, text in x.lists for piece in pieces_of(text))]
            for name, x in self._by_type.items()
            if x.lists
        }

    @property
    def costs(self) -> dict[str, Fraction] | None:
        """The cost of one test of each type that has one, as `plan_tests` takes them; or None."""
        return {name: x.cost for name, x in self._by_type.items() if x.cost is not None} or None

    def __repr__(self) -> str:
        return f"<TestRecords of {listing(self._by_type)}, from {self._name}>"


def _records(rows: Rows) -> Iterator[dict[str, Any]]:
    """Each row's values by quantity, without those that are blank."""
    for values in zip(*rows.values.values(), strict=True):
        yield {x: value for x, value in zip(rows.values, values, strict=True) if value is not None}


def _flaws(match: Match, rows: Rows) -> dict[int, Any]:
    """Any one cell may be blank here, so only a whole row shows whether it is a record."""
    flaws: dict[int, Any] = {}
    chances = [match[name] for name in CHANCES if name in match]  # not needed beside counts
    for i, values in enumerate(_records(rows)):
        counts, field = [x for x in TESTS if x in values], match["type"]
        lost = ((x, cause) for x in chances if (cause := why_lost(rows.cells[x.place][i])))
        if not counts and (flaw := next(lost, None)):
            flaws[i] = flaw
        elif counts and _AROUND_TOTAL.sub("", values.get("type", "").casefold()) in _SUMMARIES:
            flaws[i] = field, "it looks like a row of totals, but is not the sum of the others"
        elif len(counts) == 1:
            blank = next(match[x] for x in TESTS if x in match and x not in values)
            flaws[i] = blank, f"there is no number, but {counts[0]} alone is no test data"
        elif "type" not in values and (counts or "events" not in values):
            flaws[i] = field, "the cell is empty, so the row belongs to no type"
        elif values.keys() <= {"type"}:
            flaws[i] = None, f"the row has no test data; {naming(CHANCES[0])} names a column"
    return flaws


def _data(values: Mapping[str, Any]) -> Any:
    if counts := {name: values[name] for name in TESTS if name in values}:
        return tested_and_worked(counts)
    chances = {name: values[name] for name in CHANCES if name in values}
    if len(chances) > 1 and sum(chances.values()) != 1:
        raise ValueError(f"{' and '.join(chances)} do not add up to 1; give only one")
    return next((known(x, name == "reliability") for name, x in chances.items()), None)


class _Gathering:
    def __init__(self, reader: SheetReader, repeats: str | None) -> None:
        self._reader, self._repeats = reader, repeats
        self._by_type: dict[str, TypeRecord] = {}
        self._last: str | None = None
        self._data_rows: dict[str, int] = {}
        self._notices: dict[str, dict[str, None]] = {}  # the types of which each is said
        counts = {reader.match[name].place for name in TESTS if name in reader.match}
        self._is_merged = bool(counts) and counts <= set(reader.sheet.merged_down)

    def _note(self, notice: str, name: str) -> None:
        self._notices.setdefault(notice, {})[name] = None

    def _combined(self, name: str, old: Any, new: Any, has_events: bool) -> Any:
        earlier = f"{show(name)} has {{}} in row {self._data_rows[name]} too"
        if not (isinstance(old, tuple) and isinstance(new, tuple)):
            if old != new:
                raise ValueError(earlier.format("other data"))
            if not has_events:
                self._note("the same probability is given more than once for", name)
        elif old == new and self._is_merged:
            self._note("counts that fill several rows were taken once for", name)
        elif self._repeats == "add":
            return as_count("n", old[0] + new[0]), old[1] + new[1]
        elif old != new or self._repeats is None:
            once = f", or {Option('repeats', 'same')} if each row repeats those of the type"
            raise ValueError(
                earlier.format("counts" if old == new else "other counts")
                + f"; give {Option('repeats', 'add')} if they are of different tests"
                + once * (old == new)
            )
        return old

    def _type_of(self, values: dict[str, Any], data: Any) -> str:
        """Under a blank type, an event with a probability stands alone, and others continue a list."""
        if "type" not in values and data is not None:
            self._last = None
            return str(values.pop("events"))
        self._last = values.get("type", self._last)
        if self._last is None:
            raise ValueError("the row names no type, and follows none")
        return str(self._last)

    def _add(self, number: int, values: dict[str, Any]) -> None:
        name = self._type_of(values, data := _data(values))
        for chance in values.keys() & CHANCES if isinstance(data, tuple) else ():
            self._note(f"counts were used, and not {self._reader.match[chance]}, for", name)
        kind = self._by_type.setdefault(name, TypeRecord(number))
        if "events" in values:
            kind.lists.append((number, values["events"]))
        if data is not None:
            self._data_rows.setdefault(name, number)
            is_first = kind.data is None
            kind.data = (
                data if is_first else self._combined(name, kind.data, data, "events" in values)
            )
        if isinstance(cost := values.get("cost"), Fraction):
            if kind.cost not in (None, cost):
                raise ValueError(f"{show(name)} has another cost in an earlier row")
            kind.cost = cost

    def read(self, batches: Iterable[Rows]) -> dict[str, TypeRecord]:
        reader, count = self._reader, 0
        for rows in batches:
            if (count := count + len(rows.numbers)) > MOST_ROWS:
                raise TooLargeError(
                    f"{show(reader.name)} has more than the limit of {MOST_ROWS:,} records; if each "
                    f"row is one test, {Option('count')} names its column of results"
                )
            for index, values in enumerate(_records(rows)):
                try:
                    self._add(rows.numbers[index], values)
                except ValueError as error:
                    reader.findings.blame(rows, index, None, str(error))
        if not (self._by_type or reader.findings.has_faults):
            raise ValueError(f"{reader.name} has no records below its header")
        reader.end()
        reader.findings.warn_of_twins(self._by_type, "types")
        for name in (x for x in self._by_type if self._data_rows and x not in self._data_rows):
            self._note("there are neither counts nor a probability for", name)
        for notice, names in self._notices.items():
            warn(f"{reader.name}: {notice} {listing(names)}")
        return self._by_type


def _counted(reader: SheetReader, passed: Sequence[str]) -> Rows:
    labels = [name for name in ("type", "events") if name in reader.match]
    rows = Tally(reader, passed, labels).cases(reader.rows())
    names = {x: [*map(read_name, cells)] for x, cells in zip(labels, rows.cells, strict=False)}
    return rows._replace(values=rows.values | names)


def _header_as_lifetimes(source: str, options: SheetOptions) -> list[Any]:
    """Nothing for a stream, which can be read only once."""
    if source == "-" or not Path(source).is_file():
        return []
    score = partial((schema := LifetimeSchema({}, {}, None, None)).score, ())
    opened = open_sheet(source, source, score, options.encoding, options.sheet, schema.most_bytes)
    try:
        with warnings.catch_warnings(action="ignore"), opened as sheet:
            return [*sheet.header]
    except ValueError:
        return []


def is_plainly_lifetimes(source: str, options: SheetOptions) -> bool:
    """Beside hours, a column such as Failed could count the failures in all of them."""
    header = _header_as_lifetimes(source, options)
    terms = {"status" if plain_heading(x) == "event" else term_of(x, LIFETIMES) for x in header}
    has_both = terms & {"time", "failure_time"} and terms & {"status", "censoring", "censored"}
    has_counts = terms & {"failures", "failed", "working", "at_risk", "n"}
    has_data = any(term_of(x) or term_of(x, RECORDS) in CHANCES for x in header)
    return bool(has_both) and not (has_counts or has_data)


def read_records(
    source: str,
    options: SheetOptions,
    count: str | None = None,
    passed: Sequence[str] = (),
    repeats: str | None = None,
    with_costs: bool = True,
) -> TestRecords:
    """`source` is a command's argument: a path, or - for standard input."""
    if repeats not in (None, "add", "same"):
        raise ValueError(f"repeats must be 'add' or 'same', not {show(repeats)}")
    if passed and not count:
        raise ValueError(f"{Option('passed')} goes with {Option('count')}, a column of results")
    if count and repeats:
        raise ValueError(f"{Option('count')} adds up the rows, so leave out {Option('repeats')}")
    schema = RecordSchema(options.columns, count or None, with_costs)
    try:
        with read_sheet(source, schema, options) as reader:
            listed = reader.rows(partial(_flaws, reader.match))
            batches = [_counted(reader, passed)] if count else listed
            by_type = _Gathering(reader, "add" if count else repeats).read(batches)
    except ValueError as error:
        header = () if lifetimes_advice() in str(error) else _header_as_lifetimes(source, options)
        if any(term_of(heading, LIFETIMES) in TIMES for heading in header):
            error.args = (f"{error}\n{lifetimes_advice()}",)
        raise
    has_chances = any(not isinstance(x.data, tuple | None) for x in by_type.values())
    return TestRecords(reader.name, by_type, "probability" in reader.match and has_chances)


def read_tests(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: str | Iterable[str] = (),
    count: str | None = None,
    passed: str | Iterable[str] = (),
    repeats: Literal["add", "same"] | None = None,
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> TestRecords:
    """Read a sheet of test records, for `read_system` and `plan_tests`.

    Parameters
    ----------
    path : str or Path
        CSV, TSV, xlsx or Parquet. A row has a `type`; two of `n`, `s` and `failures`, or else a
        `failure_probability` or a `reliability`; and optionally `events` and the `cost` of a test.
    columns : mapping, optional
        The header of any of those columns, where it is not a usual one.
    ignore : str or list of str, optional
        The headers of columns that are left out on purpose; "all" is every one that is not read.
    count : str, optional
        If each row is one test, the header of the column that says whether it passed.
    passed : str or list of str, optional
        What means passed in that column, beside the usual words.
    repeats : {"add", "same"}, optional
        If several rows have counts for one type: whether they are of different tests, or the same.
    sheet : str, optional
        The sheet of a workbook.
    decimal : {"point", "comma"}, optional
        The decimal mark, where 1,000 is unclear.
    encoding : str, optional
        The file's code page, if it is not Unicode.

    Returns
    -------
    TestRecords
        With `tests`, `types` and `costs`.

    Raises
    ------
    ValueError
        For faulty rows, which are all named.

    Examples
    --------
    >>> records = npi.read_tests("docs/examples/records.csv")
    >>> records.tests["pump"], records.types["pump"]
    ((60, 58), ['pump-a', 'pump-b', 'pump-c'])
    """
    options = SheetOptions(columns, Ignored(ignore), sheet, decimal, encoding)
    return read_records(as_source(as_path(path)), options, count, as_texts(passed), repeats)
