"""--input: reading cases from a user's file, and writing each row back with its results."""

import gc
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

from npi_fast.cli.common import options
from npi_fast.cli.common.axes import Axes, count_cells
from npi_fast.cli.common.options import Format, Text, Texts
from npi_fast.cli.common.output import PARQUET, WORKBOOK, Output
from npi_fast.core.arguments import plain_target, show
from npi_fast.core.progress import tracking
from npi_fast.errors import warn
from npi_fast.files.reading.numerals import AMBIGUOUS_NUMBER
from npi_fast.files.sheets import Dialect, Formatted, display_text, value_of
from npi_fast.files.writing.rows import Batch

if TYPE_CHECKING:
    from npi_fast.files.reading.cases import CaseBatch, CaseReader, CaseSchema
    from npi_fast.files.reading.sheets.reader import SheetReader

_Schema = TypeVar("_Schema", bound="CaseSchema")
_Columns = list[Sequence[Any]]

_MOST_COMBINATIONS = 10**6  # for each row; the axes are held in memory
_STEPS = 1000  # of the progress bar
_MOST_DIGITS = 15  # that a spreadsheet shows
# By decimal mark: text that a number prints as again, so that 007 and 1E5 stay text.
_PLAIN_NUMBERS = {x: rf"(?a)0|-?[1-9]\d*|-?(0|[1-9]\d*)\{x}\d+" for x in ".,"}
_FRACTION = r"[+-]?\d+([.,])(\d{1,2}|\d{4,}) ?%?"  # a number whose mark cannot group thousands


class SheetBatch(NamedTuple):
    """Some rows of an --input file: the columns to write back, and the cases to compute."""

    columns: _Columns  # the sheet's own, and then those of options that stand for columns
    values: Mapping[str, Any]  # an array for each quantity


# Gives each batch's columns and then its results. It may read ahead, to answer many at once.
_Answers = Callable[[Iterable[SheetBatch]], Iterable[Sequence[Any]]]


@dataclass(frozen=True)
class InputFile(options.ReadingOptions):
    """The option --input and those that go with it. Writes the file's rows back with results."""

    input: Annotated[
        Text, "--input -i FILE", "Cases in CSV, TSV, xlsx or Parquet; - is standard input."
    ] = None
    count: options.Count = None
    by: Annotated[Texts, "HEADER", "With --count: a case for each value; may be repeated."] = None
    passed: options.Passed = None
    keep_form: Annotated[
        bool, "Write cells as the file shows them, with its separator, decimal mark and encoding."
    ] = False

    def __post_init__(self) -> None:
        for name in ("sheet", "encoding", "decimal", "column", "ignore", "count", "keep_form"):
            if getattr(self, name) and self.input is None:
                raise ValueError(f"{options.flag_of(name)} is about a file: add --input")
        if (self.by or self.passed) and not self.count:
            raise ValueError("--by and --passed go with --count, which names a column of results")

    def schema(self, make: Callable[..., _Schema], axes: Axes) -> _Schema:
        """A checked record, built by `make`, of which column or option gives n, s and so on."""
        from npi_fast.files.reading.sheets.columns import TESTS

        count_cells(axes, _MOST_COMBINATIONS, "with --input that is for each row; use npi sweep")
        # A target is given as its exact text.
        supplied = {x: [*map(plain_target, y)] if type(y[0]) is str else y for x, y in axes.items()}
        schema = make(supplied, self.headers, self.count or None, self.by or ())
        if self.count and not schema.columns.keys() >= {*TESTS}:
            needed = ", ".join(schema.needs.quantities)
            raise ValueError(f"--count gives n, s and failures, but the table takes {needed}")
        for quantity in schema.named.keys() & axes.keys():
            raise ValueError(f"give either --{quantity} or --column {quantity}, not both")
        for quantity in (name for name in TESTS if self.count and name in {*schema.named, *axes}):
            raise ValueError(f"--count gives n, s and failures, so give {quantity} in no other way")
        return schema

    def answer(
        self,
        quantities: Sequence[str],
        axes: Axes,
        results: Sequence[str],
        compute: Callable[[Mapping[str, Any]], Batch],
        output: Output,
        implied: Mapping[str, Any] | None = None,
    ) -> None:
        """Write each row back with the `results` that `compute` gives from its `quantities`.

        A quantity with no column in the file comes from `axes`, or from its default in `implied`.
        """
        from npi_fast.files.reading.cases import CaseSchema
        from npi_fast.files.reading.sheets.columns import Requirements

        def make(supplied: Axes, *more: Any) -> CaseSchema:
            needs = Requirements(quantities, supplied=supplied, implied=implied or {})
            return CaseSchema(needs, *more)

        def answers(batches: Iterable[SheetBatch]) -> Iterator[Sequence[Any]]:
            return ([*columns, *compute(values).values()] for columns, values in batches)

        self.write_back(self.schema(make, axes), results, answers, output)

    def write_back(
        self, schema: "CaseSchema", results: Sequence[str], answers: _Answers, output: Output
    ) -> None:
        """Write each row's own cells, then the options that stand for columns, then the results."""
        from npi_fast.files.reading.cases import CaseReader
        from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions, read_sheet

        axes, source = schema.needs.supplied, str(self.input)
        paths = [Path(path) for path in (source, output.path) if path and Path(path).exists()]
        if output.kind == WORKBOOK and len(paths) == 2 and paths[0].samefile(paths[1]):
            raise ValueError(
                f"{source} would lose its other sheets and formulas; write another file"
            )
        ignored = IgnoreList(self.ignore)
        settings = SheetOptions({}, ignored, self.sheet, self.decimal, self.encoding)
        with _reading_rows() as report, ExitStack() as stack:
            with options.reading_files(source):
                sheet = stack.enter_context(read_sheet(source, schema, settings))
            reader = CaseReader(sheet, schema, self.passed or (), report)
            kept = [*reader.headings, *axes]
            names = _distinct([*kept, *results])
            for result, column in zip(results, names[len(kept) :], strict=True):
                if result != column:
                    warn(f"{sheet.name} already has a column {result}, so the new one is {column}")
            cells = _OwnCells(sheet, reader, self.keep_form)
            forms = {WORKBOOK: cells.for_workbook, PARQUET: cells.for_parquet}
            own_cells = forms.get(output.kind, cells.for_text)
            dialect = cells.dialect if self.keep_form else None

            def read() -> Iterator[SheetBatch]:
                for cases in reader:
                    added = (cases.values[quantity].tolist() for quantity in axes)
                    if dialect and output.kind in (Format.csv, Format.tsv):
                        added = ([str(x).replace(".", dialect.mark) for x in xs] for xs in added)
                    yield SheetBatch([*own_cells(cases), *added], cases.values)

            batches = (dict(zip(names, columns, strict=True)) for columns in answers(read()))
            output.write(names, batches, [*kept, *names[len(kept) :]], dialect, held_back=True)


@contextmanager
def _reading_rows() -> Iterator[Callable[[float], None]]:
    """Pause garbage collection, and give a function that takes the share of the file read so far."""
    done = 0

    def report(share: float) -> None:
        nonlocal done
        advance(int(share * _STEPS) - done)
        done = int(share * _STEPS)

    gc.disable()  # rows make no cycles, but so many lists set off collections that double the time
    try:
        with tracking(None, "Reading and computing", _STEPS) as advance:
            yield report
    finally:
        gc.enable()


def _distinct(headings: Sequence[str]) -> list[str]:
    """A distinct name for each heading: a blank or repeated one gets its column's number."""
    names: dict[str, None] = {}
    for number, heading in enumerate(headings, 1):
        name = heading or f"column_{number}"
        while name in names:
            name += f"_{number}"
        names[name] = None
    return list(names)


def _dialect(reader: "SheetReader") -> Dialect:
    """A file's delimiter and decimal mark, guessed if need be: semicolons go with decimal commas."""
    own, mark = reader.sheet.dialect or Dialect(""), reader.mark
    if mark is None:
        cells = (cell for row in reader.sample[:1000] for cell in row)
        found = (re.fullmatch(_FRACTION, cell.strip()) for cell in cells if isinstance(cell, str))
        marks = Counter(match[1] for match in found if match)
        mark = max(("," if own.delimiter == ";" else ".", *marks), key=marks.__getitem__)
    return own._replace(delimiter=own.delimiter or (";" if mark == "," else ","), mark=mark)


def _has_formats(column: Sequence[Any]) -> bool:
    return Formatted in set(map(type, column))


def _are_codes(texts: Collection[str], mark: str) -> bool:
    """Whether texts look like labels, such as versions 1.9 and 1.10, rather than numbers."""
    places = {len(text.partition(mark)[2]) for text in texts}
    is_fixed = len(places) == 1 and len(texts) > 1  # then a trailing 0 is only padding
    return not is_fixed and any(re.search(r"[.,]\d+0$", text) for text in texts)


def _as_number(text: str, mark: str) -> Any:
    """A decimal as a workbook's number, with a format that keeps any trailing zeros."""
    number, fraction = float(text.replace(mark, ".")), text.partition(mark)[2]
    return Formatted(number, "0." + "0" * len(fraction)) if fraction.endswith("0") else number


class _OwnCells:
    """The cells of an --input file, in the form that each kind of output writes them back in."""

    def __init__(self, sheet: "SheetReader", reader: "CaseReader", keep_form: bool) -> None:
        self._sheet, self._name, self.dialect = sheet.sheet, sheet.name, _dialect(sheet)
        self._reader, self._keep_form, self._mark = reader, keep_form, self.dialect.mark
        columns = enumerate(field.column for field in reader.fields)
        self._places = {x.quantity: i for i, x in columns if x.parse and not x.is_label}
        self._has_warned, self._numeric = False, dict[int, bool]()

    def _with_numbers(self, cases: "CaseBatch") -> _Columns:
        """The rows' columns, with those of quantities such as n and s as plain numbers."""
        columns = list(cases.cells)
        for quantity, place in self._places.items():
            columns[place] = cases.values[quantity].tolist()
        return columns

    def _without_formats(self, heading: str, column: Sequence[Any]) -> Sequence[Any]:
        """A workbook's column as bare values, with one warning if leading zeros or a % are lost."""
        if self._sheet.dialect or not _has_formats(column):
            return column
        for cell in () if self._has_warned else column:
            if type(cell) is Formatted and re.fullmatch(r"0\d[\d -]*|.*%", str(cell)):
                warn(
                    f"{self._name} shows {cell} in the column {show(heading)}, which is written as "
                    f"{cell.value}; --keep-form or -o FILE.xlsx keeps it as shown"
                )
                self._has_warned = True
                break
        return [*map(value_of, column)]

    def for_text(self, cases: "CaseBatch") -> _Columns:
        """The rows' columns for CSV, JSON or a table: plain values, unless --keep-form is given."""
        if self._keep_form:
            return list(cases.cells)
        columns = zip(self._reader.headings, self._with_numbers(cases), strict=True)
        return [self._without_formats(heading, column) for heading, column in columns]

    def for_parquet(self, cases: "CaseBatch") -> _Columns:
        """The rows' columns for a Parquet file, with their own types if they came from one."""
        if self._sheet.arrays:
            stored, fields = self._sheet.arrays(cases.numbers), self._reader.fields
            return [*(stored[field.place] for field in fields), *cases.cells[len(fields) :]]
        if not self._keep_form:
            return self.for_text(cases)
        return [
            [display_text(cell, ".") for cell in column] if _has_formats(column) else column
            for column in self._with_numbers(cases)
        ]

    def _numbers_if_numeric(self, place: int, column: Sequence[str]) -> Sequence[Any]:
        """A column of delimited text as numbers, if its first batch of rows held only numbers."""
        texts = set(column) - {""}
        pattern = re.compile(_PLAIN_NUMBERS[self._mark])
        plain = {x for x in texts if len(x) <= _MOST_DIGITS and pattern.fullmatch(x)}
        is_clear = any(self._mark in x and not AMBIGUOUS_NUMBER.fullmatch(x) for x in plain)
        is_numeric = plain == texts and (is_clear or not any(self._mark in x for x in plain))
        if not self._numeric.setdefault(place, is_numeric and not _are_codes(plain, self._mark)):
            return column
        numbers = {text: _as_number(text, self._mark) for text in plain}
        return [numbers.get(cell, cell) for cell in column]

    def for_workbook(self, cases: "CaseBatch") -> _Columns:
        """The rows' columns for a workbook: numbers as numbers, with any formats that they had."""
        columns = self._with_numbers(cases)
        for place, own in enumerate(cases.cells):
            if place in self._places.values():
                pairs = zip(own, columns[place], strict=True)
                columns[place] = [cell if type(cell) is Formatted else x for cell, x in pairs]
            elif self._sheet.dialect and place < len(self._reader.fields):
                columns[place] = self._numbers_if_numeric(place, own)
        return columns
