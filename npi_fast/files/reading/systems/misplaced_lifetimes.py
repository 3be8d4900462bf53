"""A sheet of lifetimes that was given as test records, and refused as such."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from npi_fast.files.reading.formats.opening import open_sheet
from npi_fast.files.reading.lifetimes.headings import TIMES, Role, role_of
from npi_fast.files.reading.lifetimes.requests import Request
from npi_fast.files.reading.rows.headings import meaning_of, plain_heading
from npi_fast.files.reading.systems import record_columns
from npi_fast.files.reading.systems.record_rows import CHANCES

_OF_COUNTS = {Role.FAILURES, Role.FAILED, Role.WORKING, Role.AT_RISK, Role.N}


def _header(source: str, encoding: str | None, sheet: str | None) -> list[str]:
    """Nothing for a stream, which can be read only once."""
    if source == "-" or not Path(source).is_file():
        return []
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            open_sheet(source, source, Request().score, encoding, sheet) as found,
        ):
            return [cell for cell in found.header if isinstance(cell, str)]
    except ValueError:
        return []


@contextmanager
def pointing_to_lifetimes(source: str, encoding: str | None, sheet: str | None) -> Iterator[None]:
    """Add to a complaint about test records, if their sheet has a column of times."""
    try:
        yield
    except ValueError as error:
        is_said = "--lifetimes" in str(error)
        if not is_said and any(role_of(x) in TIMES for x in _header(source, encoding, sheet)):
            error.args = (f"{error}\nA sheet of times to failure goes after --lifetimes",)
        raise


def is_plainly_lifetimes(source: str, encoding: str | None, sheet: str | None) -> bool:
    """Beside hours, a column such as Failed could count the failures in all of them."""
    header = _header(source, encoding, sheet)
    roles = {Role.STATUS if plain_heading(x) == "event" else role_of(x) for x in header}
    has_both = roles & {Role.TIME, Role.FAILURE_TIME} and roles & {Role.STATUS, Role.CENSORED}
    has_chances = any(record_columns.role_of(x) in CHANCES for x in header)
    has_counts = roles & _OF_COUNTS or any(map(meaning_of, header))
    return bool(has_both) and not (has_counts or has_chances)
