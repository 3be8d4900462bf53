"""--input: each row of a user's file, written back with its results.

Walking the valid cases among the combinations of some axes.
"""

import gc
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from npi_fast.cli.common.options import DecimalMark, Format, parse_columns, reading_files
from npi_fast.cli.common.output import PARQUET, WORKBOOK, Output
from npi_fast.core.arguments import in_domain, plain_target
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.writing.rows import Batch

if TYPE_CHECKING:
    from npi_fast.files.reading.cases import CaseSchema

Axes = Mapping[str, Sequence[Any]]

_BAR_FROM = 10**5  # rows that take about a second to print
_BATCH_CELLS = 2**15


def count_cells(axes: Axes, limit: int, advice: str) -> int:
    cells = math.prod(map(len, axes.values()))
    if cells > limit:
        raise TooLargeError(
            f"these axes make {cells:,} cases, past the limit of {limit:,}; {advice}"
        )
    return cells


def valid_cases(axes: Axes) -> Iterator[dict[str, Any]]:
    """Batches of NumPy columns, in the order of the axes."""
    import numpy as np

    from npi_fast.arrays.batches import boxes
    from npi_fast.tables.rows import valid_rows

    shape = tuple(map(len, axes.values()))
    # A bar between rows that go to the same terminal would garble them.
    wanted = math.prod(shape) >= _BAR_FROM and not sys.stdout.isatty()
    with tracking(None if wanted else False, "Computing", math.prod(shape)) as advance:
        for box in boxes(shape, _BATCH_CELLS):
            parts = {
                name: np.array(axis[piece])
                for (name, axis), piece in zip(axes.items(), box, strict=True)
            }
            yield valid_rows(parts, {}, in_domain)
            advance(math.prod(map(len, parts.values())))


_Schema = TypeVar("_Schema", bound="CaseSchema")

_MOST_COMBINATIONS = 10**6  # for each row; the axes are held in memory
_STEPS = 1000  # of the progress bar


class SheetBatch(NamedTuple):
    columns: list[Sequence[Any]]  # as they go back: the sheet's own, and then the options'
    values: Mapping[str, Any]  # of the cases, as an array for each quantity


# Gives each batch's columns and then its results. It may read ahead, to answer many at once.
Answers = Callable[[Iterable[SheetBatch]], Iterable[Sequence[Any]]]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows make no cycles, but so many lists set off full collections that double the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A function that takes the share of the file that is done."""
    with tracking(None, "Reading and computing", _STEPS) as advance:
        done = 0

        def report(share: float) -> None:
            nonlocal done
            advance(int(share * _STEPS) - done)
            done = int(share * _STEPS)

        yield report


def _distinct(headings: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for number, heading in enumerate(headings, 1):
        name = heading or f"column_{number}"
        while name in names:
            name += f"_{number}"
        names[name] = None
    return list(names)


@dataclass(frozen=True)
class InputFile:
    source: str | None
    sheet: str | None
    encoding: str | None
    decimal: DecimalMark | None
    columns: Sequence[str] | None
    ignore: Sequence[str] | None
    count: str | None
    by: Sequence[str] | None
    passed: Sequence[str] | None
    keep_form: bool

    def __post_init__(self) -> None:
        given = {
            "--sheet": self.sheet,
            "--encoding": self.encoding,
            "--decimal": self.decimal,
            "--column": self.columns,
            "--ignore": self.ignore,
            "--count": self.count,
            "--keep-form": self.keep_form,
        }
        for flag, value in given.items():
            if value and self.source is None:
                raise ValueError(f"{flag} is about a file: add --input")
        if (self.by or self.passed) and not self.count:
            raise ValueError("--by and --passed go with --count, which names a column of results")

    def schema(self, make: Callable[..., _Schema], axes: Mapping[str, Sequence[Any]]) -> _Schema:
        """`make` takes the options' values, the headings that --column, --count and --by name."""
        from npi_fast.files.reading.sheets.columns import TESTS

        count_cells(axes, _MOST_COMBINATIONS, "with --input that is for each row; use npi sweep")
        # A target is given as its exact text.
        supplied = {x: [*map(plain_target, y)] if type(y[0]) is str else y for x, y in axes.items()}
        schema = make(supplied, parse_columns(self.columns), self.count or None, self.by or ())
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
        axes: Mapping[str, Sequence[Any]],
        results: Sequence[str],
        compute: Callable[[Mapping[str, Any]], Batch],
        output: Output,
        implied: Mapping[str, Any] | None = None,
    ) -> None:
        """Write back each batch of rows with the results of `compute`."""
        from npi_fast.files.reading.cases import CaseSchema
        from npi_fast.files.reading.sheets.columns import Needs

        def make(supplied: Mapping[str, Sequence[Any]], *more: Any) -> CaseSchema:
            return CaseSchema(Needs(quantities, supplied=supplied, implied=implied or {}), *more)

        def answers(batches: Iterable[SheetBatch]) -> Iterator[Sequence[Any]]:
            return ([*columns, *compute(values).values()] for columns, values in batches)

        self.write_back(self.schema(make, axes), results, answers, output)

    def write_back(
        self, schema: "CaseSchema", results: Sequence[str], answers: Answers, output: Output
    ) -> None:
        """Write each row, then the options that stand for columns, then the results."""
        from npi_fast.cli.common.writing_back import Returner
        from npi_fast.files.reading.cases import CaseReader
        from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions, read_sheet

        axes, source = schema.needs.supplied, str(self.source)
        paths = [Path(path) for path in (source, output.path) if path and Path(path).exists()]
        if output.kind == WORKBOOK and len(paths) == 2 and paths[0].samefile(paths[1]):
            raise ValueError(
                f"{source} would lose its other sheets and formulas; write another file"
            )
        options = SheetOptions({}, Ignored(self.ignore), self.sheet, self.decimal, self.encoding)
        with _collector_paused(), _progress() as report, ExitStack() as stack:
            with reading_files(source):
                sheet = stack.enter_context(read_sheet(source, schema, options))
            reader = CaseReader(sheet, schema, self.passed or (), report)
            kept = [*reader.headings, *axes]
            names = _distinct([*kept, *results])
            for result, column in zip(results, names[len(kept) :], strict=True):
                if result != column:
                    warn(f"{sheet.name} already has a column {result}, so the new one is {column}")
            returner = Returner(sheet, reader, self.keep_form)
            forms = {WORKBOOK: returner.for_workbook, PARQUET: returner.for_parquet}
            own_cells = forms.get(output.kind, returner.for_text)

            dialect = returner.dialect if self.keep_form else None

            def read() -> Iterator[SheetBatch]:
                for cases in reader:
                    added = (cases.values[quantity].tolist() for quantity in axes)
                    if dialect and output.kind in (Format.csv, Format.tsv):
                        added = ([str(x).replace(".", dialect.mark) for x in xs] for xs in added)
                    yield SheetBatch([*own_cells(cases), *added], cases.values)

            batches = (dict(zip(names, columns, strict=True)) for columns in answers(read()))
            output.write(names, batches, [*kept, *names[len(kept) :]], dialect, held_back=True)
