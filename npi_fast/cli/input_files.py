"""--input: each row of a user's file, written back with its results."""

import gc
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from npi_fast.cli.options import DecimalMark, Format
from npi_fast.cli.printing import print_rows, say
from npi_fast.domain import plain_target
from npi_fast.files.records import Batch

_ENDINGS = {".csv": Format.csv, ".json": Format.json, ".txt": Format.table}
_MARKS = {None: None, DecimalMark.point: ".", DecimalMark.comma: ","}


def names_text_file(output: str, format: Format) -> bool:
    return format is not Format.table or Path(output).suffix.lower() in _ENDINGS


def output_format(output: str | None, format: Format) -> Format:
    """A file's ending decides, unless --format asks for CSV or JSON."""
    if output is None or format is not Format.table:
        return format
    try:
        return _ENDINGS[Path(output).suffix.lower()]
    except KeyError:
        raise ValueError(
            f"{output} must end in .csv, .json or .txt, unless --format is given"
        ) from None


@contextmanager
def whole_output(output: str | None, overwrite: bool) -> Iterator[TextIO]:
    """A file whose text reaches the output only once all of it is written."""
    if output is None:
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spool:
            yield spool
            spool.seek(0)
            shutil.copyfileobj(spool, sys.stdout)
        return
    from npi_fast.files.destinations import checked_destination
    from npi_fast.tables.folders import replacing

    with (
        replacing(checked_destination(output, overwrite)) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        yield file


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows make no cycles, but so many lists set off full collections that double the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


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

    def __post_init__(self) -> None:
        if self.source is None and (self.sheet or self.encoding or self.decimal):
            raise ValueError("--sheet, --encoding and --decimal describe a file: add --input")

    def answer(
        self,
        quantities: Sequence[str],
        axes: Mapping[str, Sequence[Any]],
        results: Sequence[str],
        compute: Callable[[Mapping[str, Any]], Batch],
        format: Format,
        file: TextIO,
    ) -> None:
        """Write each row, then the options that stand for columns, then the results of `compute`."""
        from npi_fast.files.case_files import CaseReader, header_score
        from npi_fast.files.sheets import open_sheet

        for quantity, axis in axes.items():
            if len(axis) > 1:
                raise ValueError(f"with --input, --{quantity} takes one value, for every row")
        supplied = {
            name: plain_target(axis[0]) if name == "p" else axis[0] for name, axis in axes.items()
        }
        source = str(self.source)
        name = "standard input" if source == "-" else source

        score = partial(header_score, quantities=quantities, supplied=supplied)
        with (
            _collector_paused(),
            open_sheet(source, name, score, self.encoding, self.sheet) as sheet,
        ):
            reader = CaseReader(sheet, name, quantities, supplied, _MARKS[self.decimal])
            kept = [*reader.headings, *supplied]
            names = _distinct([*kept, *results])
            for result, column in zip(results, names[len(kept) :], strict=True):
                if result != column:
                    say(
                        f"Warning: {name} already has a column {result}, so the new one is {column}"
                    )
            batches = (
                dict(zip(names, [*cases.cells, *compute(cases.values).values()], strict=True))
                for cases in reader
            )
            print_rows(names, batches, format, file, [*kept, *names[len(kept) :]])
