"""A system file as a command's argument, and its probabilities as text."""

from typing import TYPE_CHECKING, Annotated

import typer

import npi_fast
from npi_fast.cli.common import readable

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile
    from npi_fast.systems.base import System

SystemPath = Annotated[str, typer.Argument(metavar="FILE", help="A system file, in TOML or JSON.")]


def read_file(file: str, encoding: str | None) -> "SystemFile":
    try:
        return npi_fast.read_system(file, encoding=encoding)
    except OSError as error:
        raise ValueError(f"cannot read {error.filename or file}: {error.strerror}") from None


def readable_chances(
    system: "System", read: "SystemFile", upper: bool, works: float, fails: float
) -> tuple[str, str]:
    is_zero, is_one = system._certainties(read.tests, upper)
    return readable.lower_and_failure(works, fails, is_zero, is_one)
