"""Reading a sheet of test records: each type's events, its test data, and the cost of a test."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, Literal

from npi_fast.core import arguments
from npi_fast.core.arguments import as_count, is_number, listing, show
from npi_fast.errors import Option, TooLargeError, column_option, warn
from npi_fast.files import sheets
from npi_fast.files.reading.formats import as_source, open_sheet
from npi_fast.files.reading.formats.text import FilePath, as_path
from npi_fast.files.reading.lifetimes.schema import TIMES, LifetimeSchema
from npi_fast.files.reading.numerals import CURRENCY, clean_text, read_name, read_number
from npi_fast.files.reading.sheets import columns, headings
from npi_fast.files.reading.sheets.columns import TESTS, ColumnMatch, ColumnSpec, HeaderField
from npi_fast.files.reading.sheets.headings import LIFETIME_HEADINGS, RECORD_HEADINGS, term_of
from npi_fast.files.reading.sheets.pass_fail import RESULT, PassFailCounter, parse_label
from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions, SheetReader, read_sheet
from npi_fast.files.reading.sheets.row_checks import RowBatch
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.planning.search import as_amount
from npi_fast.systems.known import Known

# A bare probability is that of failing in a fault tree, and ambiguous elsewhere.
PROBABILITIES = ("failure_probability", "probability", "reliability")
FAILURE, PROBABILITY, RELIABILITY = PROBABILITIES

_MOST_ROWS = 10**5  # each is held, with its place; a log's are counted first
_SUMMARIES = headings.TOTAL_LABELS | headings.MEAN_LABELS
_AROUND_TOTAL = re.compile(r"^(sub|grand)[ -]?|s?\W*(\(.*\))?$")
# A separator may stand within the brackets of a name, as in pumps[a,b].
_LIST_ITEM = re.compile(r"(?:\w\[[^\[\]]*\]|[^,;|\r\n\t])+")
_NAME_TERMS = "type product_type part parts product events name"
_PLURAL = re.compile(r"(s|list|komponenten|bauteile|ereignisse)\b")
_ALIASES = {PROBABILITY: FAILURE, "part": "events", "parts": "events", "name": "type"}
_BLANK = re.compile(f"(?!#)({sheets.PLACEHOLDER.pattern})?", re.IGNORECASE)  # not errors, as #N/A
_UNNEEDED = re.compile(f"{_BLANK.pattern}|{sheets.LOST_NUMBER.pattern}", re.IGNORECASE)
_NEEDS = columns.Requirements(TESTS)
# These three search the heading of a column of probabilities, in lower case.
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

# (n, s), a Known or Lifetimes. A union would fail the type checks of programs that unpack the pairs.
TestData = dict[str, Any]


def split_names(text: str) -> list[str]:
    """The items of a list that is written with commas, semicolons, bars or line breaks."""
    return [name for item in _LIST_ITEM.findall(text) if (name := item.strip())]


def part_of(counts: Mapping[str, int], part: str, rest: str, whole: str, total: int) -> int:
    """The count `part` (s or k), as given or as `total` less `rest` (failures or spares)."""
    given = {name: counts[name] for name in (part, rest) if name in counts}
    for name, count in given.items():
        if count > total:
            raise ValueError(arguments.excess_message(name, whole, count, total))
    if len(given) == 2 and sum(given.values()) != total:
        found = ", ".join(f"{name} = {count}" for name, count in {**given, whole: total}.items())
        raise ValueError(f"{part} and {rest} must add up to {whole}, but {found}")
    return given[part] if part in given else total - given[rest]


def n_and_s(counts: Mapping[str, int]) -> tuple[int, int]:
    """The test data (n, s), from at least two of the counts n, s and failures."""
    n = counts.get("n", sum(counts.values()))
    s = part_of(counts, "s", "failures", "n", n)
    return as_count("n", n), s


def as_known(quantity: str, probability: Fraction) -> Known:
    """A probability as a `Known`: of working if `quantity` is "reliability", else of failing."""
    value = arguments.plain_target(arguments.target_text(probability))
    return Known(reliability=value) if quantity == RELIABILITY else Known(failure=value)


def _probability_flaw(field: HeaderField) -> str | None:
    """Why a column cannot be read as plain probabilities, to judge by its heading; or None."""
    heading = _HARMLESS.sub(" ", field.plain)
    unit = _HARMLESS.sub(" ", headings.plain_heading(field.unit))
    if _SCALE_OR_RATE.search(f"{heading} {unit}"):
        return "is a rate, or has a scale. Give plain probabilities, or percentages"
    remarks = headings.words_of(" ".join([*headings.BRACKETS.findall(heading), unit]))
    if field.is_named or all(map(_PLAIN_WORDS.fullmatch, remarks)):
        return None
    return f"may have a unit. If it holds plain probabilities, give {field.naming(field.term)}"


def _parse_cost(cell: Any, field: HeaderField) -> Fraction:
    if not is_number(value := sheets.value_of(cell)):
        value = read_number(CURRENCY.sub("", clean_text(sheets.text_of(cell))).strip(), field.mark)
    return as_amount("cost", value)


def _has_text(field: HeaderField) -> bool:
    return not all(map(sheets.is_numeric, field.texts))


def _lifetimes_advice() -> str:
    return f"A sheet of times to failure goes after {Option('lifetimes')}"


class _RecordSchema(Schema):
    """The columns of a sheet of test records. With `count`, each row is one test."""

    vocabularies, aliases = (RECORD_HEADINGS, headings.COUNT_HEADINGS), _ALIASES

    def __init__(self, chosen: Any, count: str | None, with_costs: bool) -> None:
        parse_name = parse_label if count else lambda cell, _: read_name(cell)
        name = ColumnSpec("type", parse_name, is_label=True)
        no_list, assumed = None if count else re.compile("[-–—]"), "no event was put into a type"
        share = ColumnSpec("", columns.parse_probability, None, _probability_flaw, _UNNEEDED)
        # Costs that are not needed are not checked either.
        cost = _parse_cost if with_costs else None if count else name.parse
        possible = (
            name,
            replace(name, quantity="events", blank=no_list, assumed=assumed),
            *(columns.count_column(quantity, blank=_BLANK) for quantity in TESTS),
            *(replace(share, quantity=quantity, is_setting=True) for quantity in PROBABILITIES),
            ColumnSpec("cost", cost, blank=_BLANK if with_costs else _UNNEEDED, is_setting=True),
            RESULT,
        )
        super().__init__(possible, chosen, result=count)
        for quantity in self.named.keys() & {*TESTS, *PROBABILITIES} if count else ():
            option = column_option(quantity, None)
            raise ValueError(f"{Option('count')} gives the test data, so leave out {option}")

    def fit(self, match: ColumnMatch) -> int:
        found = [*match, *(field.term for field in match.unread())]
        names = sum(term in _NAME_TERMS.split() for term in found)
        has_counts = not _NEEDS.unsettled(_NEEDS.ranked(columns.candidates_of(match)))
        if names and (has_counts or {"result", *PROBABILITIES} & {*found}):
            return 2
        return names > 1 or (names > 0 and "cost" in found)

    def choose(self, match: ColumnMatch, sample: Sequence[sheets.Row]) -> None:
        _choose_name_columns(match)
        match.take("cost", match.unread("cost"))
        if "result" not in match:
            match.take(RELIABILITY, match.unread(RELIABILITY))
            if not match.take(FAILURE, match.unread(FAILURE)):
                match.take(PROBABILITY, match.unread(PROBABILITY))
            _choose_count_columns(match)
        if "type" not in match and "events" in match:
            match.take("type", [match.pop("events")])
        if "type" not in match:
            if len(texts := [*filter(_has_text, match.unread())]) != 1:
                advice = f"Name it with {column_option('type')}"
                raise match.header_error("needs a column named type", advice)
            match.take("type", texts, bool(texts[0].heading))  # R and pandas give it no heading
        if match.keys() == {"type", "events"}:  # only the events then tell a note from a record
            match["events"].column = replace(match["events"].column, is_label=False)


def _choose_name_columns(match: ColumnMatch) -> None:
    """Choose the columns of types and of events, whose usual headings overlap."""
    # A column Events or Components of numbers says how many there were.
    for column in match.unread("part parts events"):
        if not _has_text(column) and "node" not in column.plain:
            column.term = "name" if column.term == "events" else ""
    if any(map(_has_text, match.unread())):  # beside names, Product group may be a number or empty
        for column in filterfalse(_has_text, match.unread("product_type")):
            column.term = ""
    is_log, tiers = "result" in match, ["part parts", "events", "name", "product_type"]
    # Beside a column Name, Components lists a type's, while Component may be the type itself.
    if not is_log and any(_PLURAL.search(x.plain) for x in match.unread("part parts events")):
        tiers[:0] = ["name" if any(map(_has_text, match.unread("name"))) else "", "product_type"]
    for terms in ("type", *tiers):
        match.take("type", match.unread(terms))
    match.take("events", match.unread("events"))
    if not is_log:  # where a component is the one that was tested, and not one of the system's
        match.take("events", match.unread("part parts"))


def _choose_count_columns(match: ColumnMatch) -> None:
    candidates = columns.candidates_of(match)
    has = {name for rank, name in candidates if rank < headings.HeadingRank.UNSURE} & {*TESTS}
    is_bare = match.keys() & {"events", "cost"} and not any(x.has_numbers for x in match.unread())
    if not _NEEDS.unsettled(_NEEDS.ranked(candidates)):
        columns.choose_counts(match, _NEEDS)
    elif has or not (match.keys() & PROBABILITIES or is_bare):
        what = f"needs columns for two of n, s and failures, or one for {FAILURE}"
        advice = columns.missing_column_advice(match, ["failures" if "n" in has else "n"])
        raise match.header_error(what, f"{advice}. {_lifetimes_advice()}")


@dataclass
class TypeRecord:
    row: int  # the first that names the type
    lists: list[tuple[int, str]] = field(default_factory=list)  # of events, as typed, by row
    data: Any = None  # (n, s), or a Known
    cost: Fraction | None = None


class TestRecords:
    """What `read_tests` found in a sheet. `read_system` takes it as `tests`."""

    __test__ = False  # or pytest would collect it from a user's module

    def __init__(self, name: str, by_type: Mapping[str, TypeRecord], is_of_events: bool) -> None:
        self._name, self._by_type = name, by_type
        self._is_of_events = is_of_events  # its column Probability suits only a fault tree

    @property
    def tests(self) -> TestData:
        """For each type with data, (n, s) or a `Known`."""
        return {name: x.data for name, x in self._by_type.items() if x.data is not None}

    @property
    def types(self) -> dict[str, list[str]]:
        """The events or components that each type lists, split at commas and semicolons."""
        return {
            name: [*dict.fromkeys(piece for _, text in x.lists for piece in split_names(text))]
            for name, x in self._by_type.items()
            if x.lists
        }

    @property
    def costs(self) -> dict[str, Fraction] | None:
        """The cost of one test of each type that has one, as `plan_tests` takes them; or None."""
        return {name: x.cost for name, x in self._by_type.items() if x.cost is not None} or None

    def __repr__(self) -> str:
        return f"<TestRecords of {listing(self._by_type)}, from {self._name}>"


def unpack_records(records: TestRecords) -> tuple[str, Mapping[str, TypeRecord], bool]:
    """(sheet name, record by type, whether the records make sense only for a fault tree)."""
    return records._name, records._by_type, records._is_of_events  # noqa: SLF001


def _row_values(rows: RowBatch) -> Iterator[dict[str, Any]]:
    """Each row's values by quantity, without those that are blank."""
    for values in zip(*rows.values.values(), strict=True):
        yield {x: value for x, value in zip(rows.values, values, strict=True) if value is not None}


def _faulty_rows(match: ColumnMatch, rows: RowBatch) -> dict[int, Any]:
    """{row index: (column to blame, message)} for the rows that are no valid test record."""
    flaws: dict[int, Any] = {}
    shares = [match[name] for name in PROBABILITIES if name in match]  # not needed beside counts
    for i, values in enumerate(_row_values(rows)):
        counts, field = [x for x in TESTS if x in values], match["type"]
        lost = ((x, cause) for x in shares if (cause := sheets.why_lost(rows.cells[x.place][i])))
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
            flaws[i] = None, f"the row has no test data; {column_option(FAILURE)} names a column"
    return flaws


def _test_data(values: Mapping[str, Any]) -> Any:
    """A row's (n, s) if it has counts; or else its probability as a `Known`, or None."""
    if counts := {name: values[name] for name in TESTS if name in values}:
        return n_and_s(counts)
    given = {name: values[name] for name in PROBABILITIES if name in values}
    if len(given) > 1 and sum(given.values()) != 1:
        raise ValueError(f"{' and '.join(given)} do not add up to 1; give only one")
    return next((as_known(name, x) for name, x in given.items()), None)


class _RecordCollector:
    def __init__(self, reader: SheetReader, repeats: str | None) -> None:
        self._reader, self._repeats = reader, repeats
        self._by_type: dict[str, TypeRecord] = {}
        self._last: str | None = None  # the type whose list a row with no type continues
        self._data_rows: dict[str, int] = {}  # each type's first row with test data
        self._notices = defaultdict[str, list[str]](list)  # each warning, with its types
        counts = {reader.match[name].place for name in TESTS if name in reader.match}
        self._is_merged = bool(counts) and counts <= set(reader.sheet.merged_down)

    def _combine(self, name: str, old: Any, new: Any, has_events: bool) -> Any:
        """The test data of a type that has `old` from earlier rows, and `new` in this one."""
        earlier = f"in row {self._data_rows[name]} too"
        if not (isinstance(old, tuple) and isinstance(new, tuple)):
            if old != new:
                raise ValueError(f"{show(name)} has other data {earlier}")
            if not has_events:
                self._notices["the same probability is given more than once for"].append(name)
        elif old == new and self._is_merged:
            self._notices["counts that fill several rows were taken once for"].append(name)
        elif self._repeats == "add":
            return as_count("n", old[0] + new[0]), old[1] + new[1]
        elif old != new or self._repeats is None:
            advice = f"give {Option('repeats', 'add')} if they are of different tests"
            if old == new:
                advice += f", or {Option('repeats', 'same')} if each row repeats those of the type"
            counts = "counts" if old == new else "other counts"
            raise ValueError(f"{show(name)} has {counts} {earlier}; {advice}")
        return old

    def _add(self, row: int, values: dict[str, Any]) -> None:
        data = _test_data(values)
        if "type" not in values and data is not None:  # an event with a probability stands alone
            name, self._last = values.pop("events"), None
        else:
            name = self._last = values.get("type", self._last)
        if name is None:
            raise ValueError("the row names no type, and follows none")
        for quantity in values.keys() & PROBABILITIES if isinstance(data, tuple) else ():
            unused = self._reader.match[quantity]
            self._notices[f"counts were used, and not {unused}, for"].append(name)
        record = self._by_type.setdefault(name, TypeRecord(row))
        if "events" in values:
            record.lists.append((row, values["events"]))
        if data is not None and record.data is None:
            record.data, self._data_rows[name] = data, row
        elif data is not None:
            record.data = self._combine(name, record.data, data, "events" in values)
        if isinstance(cost := values.get("cost"), Fraction):
            if record.cost not in (None, cost):
                raise ValueError(f"{show(name)} has another cost in an earlier row")
            record.cost = cost

    def collect(self, batches: Iterable[RowBatch]) -> dict[str, TypeRecord]:
        reader, count = self._reader, 0
        for rows in batches:
            if (count := count + len(rows.numbers)) > _MOST_ROWS:
                raise TooLargeError(
                    f"{show(reader.name)} has more than the limit of {_MOST_ROWS:,} records; if each "
                    f"row is one test, {Option('count')} names its column of results"
                )
            for index, values in enumerate(_row_values(rows)):
                try:
                    self._add(rows.numbers[index], values)
                except ValueError as error:
                    reader.report.add_fault_in(rows, index, None, str(error))
        if not (self._by_type or reader.report.has_faults):
            raise ValueError(f"{reader.name} has no records below its header")
        reader.end()
        reader.report.warn_of_similar(self._by_type, "types")
        for name in (x for x in self._by_type if self._data_rows and x not in self._data_rows):
            self._notices["there are neither counts nor a probability for"].append(name)
        for notice, names in self._notices.items():
            warn(f"{reader.name}: {notice} {listing(dict.fromkeys(names))}")
        return self._by_type


def _lifetime_header(source: str, options: SheetOptions) -> list[Any]:
    """The row that would be the header if the file were a sheet of lifetimes. Empty if the file
    is unreadable, or is a stream, which cannot be read twice."""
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
    """Whether a sheet's header has times and statuses, and nothing that could be test records."""
    header = _lifetime_header(source, options)
    renamed = ("status" if headings.plain_heading(x) == "event" else x for x in header)
    terms = {term_of(heading, LIFETIME_HEADINGS) for heading in renamed}
    has_both = terms & {"time", "failure_time"} and terms & {"status", "censoring", "censored"}
    # Beside hours, a column such as Failed could count the failures in all of them.
    has_counts = terms & {"failures", "failed", "working", "at_risk", "n"}
    has_data = any(term_of(x) or term_of(x, RECORD_HEADINGS) in PROBABILITIES for x in header)
    return bool(has_both) and not (has_counts or has_data)


def read_records(
    source: str,
    options: SheetOptions,
    count: str | None = None,
    passed: Sequence[str] = (),
    repeats: str | None = None,
    with_costs: bool = True,
) -> TestRecords:
    """Read each type's test records from a path or "-". `count` heads a pass/fail column, `passed`
    has words for passing, and `repeats` ("add" or "same") is for a type with several rows."""
    if repeats not in (None, "add", "same"):
        raise ValueError(f"repeats must be 'add' or 'same', not {show(repeats)}")
    if passed and not count:
        raise ValueError(f"{Option('passed')} goes with {Option('count')}, a column of results")
    if count and repeats:
        raise ValueError(f"{Option('count')} adds up the rows, so leave out {Option('repeats')}")
    schema = _RecordSchema(options.columns, count or None, with_costs)
    try:
        with read_sheet(source, schema, options) as reader:
            batches: Iterable[RowBatch] = reader.rows(partial(_faulty_rows, reader.match))
            if count:  # a log of single tests becomes one row of counts for each type and event
                labels = [name for name in ("type", "events") if name in reader.match]
                rows = PassFailCounter(reader, passed, labels).cases(reader.rows())
                for label, cells in zip(labels, rows.cells, strict=False):
                    rows.values[label] = [*map(read_name, cells)]
                batches = [rows]
            by_type = _RecordCollector(reader, "add" if count else repeats).collect(batches)
    except ValueError as error:
        header = () if _lifetimes_advice() in str(error) else _lifetime_header(source, options)
        if any(term_of(heading, LIFETIME_HEADINGS) in TIMES for heading in header):
            error.args = (f"{error}\n{_lifetimes_advice()}",)
        raise
    has_known = any(not isinstance(x.data, tuple | None) for x in by_type.values())
    return TestRecords(reader.name, by_type, "probability" in reader.match and has_known)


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
    options = SheetOptions(columns, IgnoreList(ignore), sheet, decimal, encoding)
    return read_records(as_source(as_path(path)), options, count, sheets.as_texts(passed), repeats)
