"""Where a command's rows go, and in which kind of file."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import print_rows
from npi_fast.errors import warn
from npi_fast.files.sheets import Dialect
from npi_fast.files.writing.records import MOST_WORKBOOK_ROWS, Batch, write_csv

WORKBOOK, PARQUET = "xlsx", "parquet"
_ENDINGS: dict[str, str] = {
    ".csv": Format.csv,
    ".tsv": Format.tsv,
    ".json": Format.json,
    ".txt": Format.table,
    ".xlsx": WORKBOOK,
    ".parquet": PARQUET,
    ".pq": PARQUET,
}


def names_file(path: str, format: Format) -> bool:
    """As against the folder of a stored table."""
    return format is not Format.table or Path(path).suffix.lower() in _ENDINGS


@dataclass(frozen=True)
class Output:
    path: str | None
    kind: str  # a Format, WORKBOOK or PARQUET
    overwrite: bool

    @classmethod
    def chosen(cls, path: str | None, format: Format, overwrite: bool) -> "Output":
        """A file's ending decides, unless --format asks for something other than a table."""
        if path is None:
            return cls(None, format, overwrite)
        from npi_fast.files.writing.destinations import checked_destination

        if not names_file(path, format):
            raise ValueError(
                f"{path} must end in .csv, .tsv, .json, .txt, .xlsx or .parquet, unless --format "
                "is given"
            )
        checked_destination(path, overwrite)
        if format is not Format.table and _ENDINGS.get(Path(path).suffix.lower()) in (
            WORKBOOK,
            PARQUET,
        ):
            warn(f"--format makes {path} hold {format.upper()}, whatever its ending says")
        kind = _ENDINGS[Path(path).suffix.lower()] if format is Format.table else format
        return cls(path, kind, overwrite)

    @property
    def is_readable(self) -> bool:
        return self.kind == Format.table

    def limit(self, most: int, advice: str) -> tuple[int, str]:
        """The lower of a command's limit on cases and the file's own, with its advice."""
        own = (MOST_WORKBOOK_ROWS - 1, "a workbook holds no more, so write CSV or Parquet")
        return min((most, advice), own) if self.kind == WORKBOOK else (most, advice)

    @contextmanager
    def _whole_file(self) -> Iterator[Path]:
        from npi_fast.files.writing.destinations import checked_destination
        from npi_fast.storage.folders import replacing

        with replacing(checked_destination(str(self.path), self.overwrite)) as temporary:
            yield temporary

    @contextmanager
    def text(self, held_back: bool = False, encoding: str = "utf-8") -> Iterator[TextIO | None]:
        """None stands for standard output. Text that is `held_back` gets there all or not at all."""
        if self.path is not None:
            with self._whole_file() as path, path.open("w", encoding=encoding, newline="") as file:
                yield file
        elif held_back:
            with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spool:
                yield spool
                spool.seek(0)
                shutil.copyfileobj(spool, sys.stdout)
        else:
            yield None

    def write(
        self,
        names: Sequence[str],
        batches: Iterable[Batch],
        headings: Sequence[str] | None = None,
        dialect: Dialect | None = None,
        held_back: bool = False,
    ) -> None:
        """`headings` stand for the names where they need not be distinct."""
        if self.kind == WORKBOOK:
            from npi_fast.files.writing.workbook_output import write_workbook

            with self._whole_file() as path:
                write_workbook(names, batches, path, headings or names)
        elif self.kind == PARQUET:
            from npi_fast.files.writing.parquet_output import write_parquet

            with self._whole_file() as path:
                write_parquet(names, batches, path)
        elif dialect is not None and self.kind in (Format.csv, Format.tsv):
            if self.kind == Format.tsv and dialect.delimiter != "\t":
                dialect = dialect._replace(delimiter="\t", opening="")
            with self.text(held_back, dialect.encoding) as file:
                write_csv(names, batches, file or sys.stdout, headings, dialect)
        else:
            with self.text(held_back) as file:
                print_rows(names, batches, Format(self.kind), file, headings)
