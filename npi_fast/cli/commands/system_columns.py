"""The columns of `npi system`: one row, or one for each time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import npi_fast
from npi_fast.cli.common import readable
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.system_chances import readable_chances
from npi_fast.cli.common.times import time_column
from npi_fast.results import BOUNDS

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile

Columns = dict[str, list[Any]]


def _listed(values: Any, times: Sequence[float] | None) -> list[Any]:
    return [values] if times is None else [*values.tolist()]


def _first_columns(times: Sequence[float] | None, as_text: bool) -> Columns:
    return {} if times is None else {"t": time_column(times, as_text)}


def signature_columns(system: Any, exact: bool, kind: str) -> Columns:
    from npi_fast.files.writing import signatures

    signature = system.signature()
    shares = signature._exact_entries
    if exact:
        return signatures.signature_columns(signature, list(map(str, shares)))
    if kind in (Format.csv, Format.tsv):
        return signatures.csv_columns(signature)
    if kind != Format.table:
        return signatures.signature_columns(signature, signature.table.ravel().tolist())
    texts = [readable.chance(float(x), float(1 - x), x == 0, x == 1) for x in shares]
    return signatures.signature_columns(signature, texts)


def bound_columns(
    read: "SystemFile", times: Sequence[float] | None, exact: bool, as_text: bool
) -> Columns:
    system, tests = read.system, read.tests
    works = system.bounds(tests, exact, t=times)
    fails = (1 - works.upper, 1 - works.lower) if exact else system.failure_bounds(tests, t=times)
    columns = {name: _listed(x, times) for name, x in zip(BOUNDS, (*works, *fails), strict=True)}
    if exact:
        columns = {name: [*map(str, column)] for name, column in columns.items()}
    elif as_text:
        moments: Sequence[float | None] = [None] if times is None else times
        for upper, name, contrary in (
            (False, "lower", "upper_failure"),
            (True, "upper", "lower_failure"),
        ):
            cases = zip(columns[name], columns[contrary], moments, strict=True)
            texts = [readable_chances(system, tests, upper, *case) for case in cases]
            columns[name], columns[contrary] = map(list, zip(*texts, strict=True))
    return _first_columns(times, as_text) | columns


def estimate_columns(
    read: "SystemFile", times: Sequence[float] | None, settings: Mapping[str, int], as_text: bool
) -> Columns:
    found = npi_fast.estimate(read.system, read.tests, **settings, t=times)
    columns = _first_columns(times, as_text)
    for name in ("lower_failure", "upper_failure"):
        values = _listed(getattr(found, name), times)
        columns[name] = [readable.stored(x, False, False) for x in values] if as_text else values
    for name in ("lower_failure_error", "upper_failure_error"):
        errors = _listed(getattr(found, name), times)
        columns[name] = [f"{x:.2g}" for x in errors] if as_text else errors
    return columns
