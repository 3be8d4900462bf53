"""--input: each row of a user's file, written back with its results."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from npi_fast.cli.common.cases import count_cells
from npi_fast.cli.common.options import DecimalMark, Format
from npi_fast.cli.common.outputs import PARQUET, WORKBOOK, Output
from npi_fast.domain import plain_target, show
from npi_fast.errors import warn
from npi_fast.files.writing.records import Batch
from npi_fast.progress import tracking

if TYPE_CHECKING:
    from npi_fast.files.reading.cases.columns import Request
    from npi_fast.files.reading.cases.coverage import Coverage

_MARKS = {None: None, DecimalMark.point: ".", DecimalMark.comma: ","}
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


def _named_columns(pairs: Sequence[str], request: "Request") -> dict[str, str]:
    known = [name for group in request.groups for name in group]
    example = "failures=Rejects" if "failures" in known else f"{known[0]}=HEADER"
    named: dict[str, str] = {}
    for pair in pairs:
        name, _, heading = pair.partition("=")
        meaning = request.vocabulary.meaning(name)
        if meaning is None or meaning.quantity not in known or not heading.strip():
            raise ValueError(
                f"--column takes one of {', '.join(known)}, then = and a header, such as "
                f"{example}; not {show(pair)}"
            )
        if meaning.quantity in named or heading.strip() in named.values():
            raise ValueError(f"--column {pair} names a quantity or a column for the second time")
        named[meaning.quantity] = heading.strip()
    return named


@dataclass(frozen=True)
class InputFile:
    source: str | None
    sheet: str | None
    encoding: str | None
    decimal: DecimalMark | None
    columns: Sequence[str] | None
    count: str | None
    by: Sequence[str] | None
    passed: Sequence[str] | None
    keep_form: bool

    def __post_init__(self) -> None:
        flags = ("--sheet", "--encoding", "--decimal", "--column", "--count", "--keep-form")
        given = (self.sheet, self.encoding, self.decimal, self.columns, self.count, self.keep_form)
        for flag, value in zip(flags, given, strict=True):
            if value and self.source is None:
                raise ValueError(f"{flag} is about a file: add --input")
        if (self.by or self.passed) and not self.count:
            raise ValueError("--by and --passed go with --count, which names a column of results")

    def with_options(self, request: "Request", axes: Mapping[str, Sequence[Any]]) -> "Request":
        from npi_fast.files.reading.cases.vocabulary import TESTS

        count_cells(axes, _MOST_COMBINATIONS, "with --input that is for each row; use npi sweep")
        named = _named_columns(self.columns or (), request)
        if self.count and TESTS not in request.groups:
            needed = ", ".join(request.quantities)
            raise ValueError(f"--count gives n, s and failures, but the table takes {needed}")
        for quantity in named.keys() & axes.keys():
            raise ValueError(f"give either --{quantity} or --column {quantity}, not both")
        for quantity in (name for name in TESTS if self.count and name in {*named, *axes}):
            raise ValueError(f"--count gives n, s and failures, so give {quantity} in no other way")
        supplied = {
            name: [*map(plain_target, axis)] if name in request.vocabulary.targets else axis
            for name, axis in axes.items()
        }
        by, passed = self.by or (), self.passed or ()
        return replace(
            request, supplied=supplied, named=named, count=self.count, by=by, passed=passed
        )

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
        from npi_fast.files.reading.cases.columns import Request

        def answers(batches: Iterable[SheetBatch]) -> Iterator[Sequence[Any]]:
            return ([*columns, *compute(values).values()] for columns, values in batches)

        request = self.with_options(Request(quantities, implied=implied or {}), axes)
        self.write_back(request, results, answers, output)

    def write_back(
        self,
        request: "Request",
        results: Sequence[str],
        answers: Answers,
        output: Output,
        coverage: "Coverage | None" = None,
    ) -> None:
        """Write each row, then the options that stand for columns, then the results."""
        from npi_fast.files.reading.cases.case_files import CaseReader
        from npi_fast.files.reading.cases.columns import header_score
        from npi_fast.files.reading.cases.returning import Returner
        from npi_fast.files.reading.formats.opening import open_sheet

        axes, source = request.supplied, str(self.source)
        name = "standard input" if source == "-" else source
        paths = [Path(path) for path in (source, output.path) if path and Path(path).exists()]
        if output.kind == WORKBOOK and len(paths) == 2 and paths[0].samefile(paths[1]):
            raise ValueError(f"{name} would lose its other sheets and formulas; write another file")
        score = partial(header_score, request=request)
        with (
            _collector_paused(),
            _progress() as report,
            open_sheet(source, name, score, self.encoding, self.sheet) as sheet,
        ):
            reader = CaseReader(sheet, name, request, _MARKS[self.decimal], report, coverage)
            kept = [*reader.headings, *axes]
            names = _distinct([*kept, *results])
            for result, column in zip(results, names[len(kept) :], strict=True):
                if result != column:
                    warn(f"{name} already has a column {result}, so the new one is {column}")
            returner = Returner(sheet, reader, name, self.keep_form)
            forms = {WORKBOOK: returner.for_workbook, PARQUET: returner.for_parquet}
            own_cells = forms.get(output.kind, returner.for_text)

            dialect = reader.dialect() if self.keep_form else None

            def read() -> Iterator[SheetBatch]:
                for cases in reader:
                    options = (cases.values[quantity].tolist() for quantity in axes)
                    if dialect and output.kind in (Format.csv, Format.tsv):
                        options = (
                            [str(x).replace(".", dialect.mark) for x in xs] for xs in options
                        )
                    yield SheetBatch([*own_cells(cases), *options], cases.values)

            batches = (dict(zip(names, columns, strict=True)) for columns in answers(read()))
            output.write(names, batches, [*kept, *names[len(kept) :]], dialect, held_back=True)
