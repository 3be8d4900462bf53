"""--input: each row of a user's file, written back with its results."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from npi_fast.cli.common.cases import count_cells
from npi_fast.cli.common.options import DecimalMark, Format
from npi_fast.cli.common.outputs import PARQUET, WORKBOOK, Output
from npi_fast.domain import plain_target, show
from npi_fast.errors import warn
from npi_fast.files.writing.records import Batch
from npi_fast.progress import tracking

if TYPE_CHECKING:
    from npi_fast.files.reading.cases.columns import Request

_MARKS = {None: None, DecimalMark.point: ".", DecimalMark.comma: ","}
_MOST_COMBINATIONS = 10**6  # for each row; the axes are held in memory
_STEPS = 1000  # of the progress bar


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


def _named_columns(pairs: Sequence[str], quantities: Sequence[str]) -> dict[str, str]:
    from npi_fast.files.reading.rows.headings import STANDARD_NAMES, meaning_of

    known = [name for name in STANDARD_NAMES if name in (*quantities, "n", "s")]
    named: dict[str, str] = {}
    for pair in pairs:
        name, _, heading = pair.partition("=")
        meaning = meaning_of(name)
        if meaning is None or meaning.quantity not in known or not heading.strip():
            raise ValueError(
                f"--column takes one of {', '.join(known)}, then = and a header, such as "
                f"failures=Rejects; not {show(pair)}"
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

    def _request(self, quantities: Sequence[str], axes: Mapping[str, Sequence[Any]]) -> "Request":
        from npi_fast.files.reading.cases.columns import TESTS, Request

        count_cells(axes, _MOST_COMBINATIONS, "with --input that is for each row; use npi sweep")
        named = _named_columns(self.columns or (), quantities)
        for quantity in named.keys() & axes.keys():
            raise ValueError(f"give either --{quantity} or --column {quantity}, not both")
        for quantity in (name for name in TESTS if self.count and name in {*named, *axes}):
            raise ValueError(f"--count gives n, s and failures, so give {quantity} in no other way")
        supplied = {
            name: [*map(plain_target, axis)] if name == "p" else axis for name, axis in axes.items()
        }
        return Request(quantities, supplied, named, self.count, self.by or (), self.passed or ())

    def answer(
        self,
        quantities: Sequence[str],
        axes: Mapping[str, Sequence[Any]],
        results: Sequence[str],
        compute: Callable[[Mapping[str, Any]], Batch],
        output: Output,
    ) -> None:
        """Write each row, then the options that stand for columns, then the results of `compute`."""
        from npi_fast.files.reading.cases.case_files import CaseReader
        from npi_fast.files.reading.cases.columns import header_score
        from npi_fast.files.reading.cases.returning import Returner
        from npi_fast.files.reading.formats.opening import open_sheet

        request, source = self._request(quantities, axes), str(self.source)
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
            reader = CaseReader(sheet, name, request, _MARKS[self.decimal], report)
            kept = [*reader.headings, *axes]
            names = _distinct([*kept, *results])
            for result, column in zip(results, names[len(kept) :], strict=True):
                if result != column:
                    warn(f"{name} already has a column {result}, so the new one is {column}")
            returner = Returner(sheet, reader, name, self.keep_form)
            forms = {WORKBOOK: returner.for_workbook, PARQUET: returner.for_parquet}
            own_cells = forms.get(output.kind, returner.for_text)

            dialect = reader.dialect() if self.keep_form else None

            def batches() -> Iterator[Batch]:
                for cases in reader:
                    options = (cases.values[quantity].tolist() for quantity in axes)
                    if dialect and output.kind in (Format.csv, Format.tsv):
                        options = (
                            [str(x).replace(".", dialect.mark) for x in xs] for xs in options
                        )
                    columns = [*own_cells(cases), *options, *compute(cases.values).values()]
                    yield dict(zip(names, columns, strict=True))

            output.write(names, batches(), [*kept, *names[len(kept) :]], dialect, held_back=True)
