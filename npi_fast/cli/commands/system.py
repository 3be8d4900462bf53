"""npi system

The columns of `npi system`: one row, or one for each time.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import formatting, lifetimes, options, pictures
from npi_fast.cli.common.lifetimes import (
    having_lifetimes,
    life_columns,
    parse_targets,
    picture_settings,
    time_column,
    timed_types,
    warn_of_ended_tests,
    warn_of_fixed_types,
)
from npi_fast.cli.common.option_values import count
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.output import Output
from npi_fast.cli.common.system_chances import naming_the_estimate, readable_chances
from npi_fast.cli.common.system_files import SystemOptions, SystemPaths, with_system_options
from npi_fast.core.progress import tracking
from npi_fast.core.results import BOUNDS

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
    texts = [formatting.chance(float(x), float(1 - x), x == 0, x == 1) for x in shares]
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
        columns[name] = [formatting.stored(x, False, False) for x in values] if as_text else values
    for name in ("lower_failure_error", "upper_failure_error"):
        errors = _listed(getattr(found, name), times)
        columns[name] = [f"{x:.2g}" for x in errors] if as_text else errors
    return columns


_CLASHES = {
    "estimate": ("exact", "signature", "p", "plot"),
    "signature": ("t", "p", "plot"),
    "t": ("p",),
}


def _check_together(asked: Sequence[str]) -> None:
    for one in asked:
        for other in (name for name in _CLASHES.get(one, ()) if name in asked):
            raise ValueError(f"give either --{one} or --{other}")


def _check_lifetimes(read: "SystemFile", asked: Sequence[str]) -> None:
    timed = timed_types(read.system, read.tests)
    if timed and not {"t", "p", "plot"} & {*asked}:
        others = ", --p for the life, or --plot for the curves" * ("estimate" not in asked)
        raise ValueError(f"{having_lifetimes(timed)}, so give --t for a time{others}")
    for name in (name for name in ("p", "plot") if name in asked and not timed):
        raise ValueError(
            f"--{name} needs a type with lifetimes, and there is none; --lifetimes takes a sheet "
            "of them"
        )


@with_system_options
def command(
    file: SystemPaths,
    given: SystemOptions,
    t: lifetimes.Times = None,
    p: lifetimes.LifeTargets = None,
    plot: options.Plot = None,
    time_label: lifetimes.TimeLabel = None,
    exact: Annotated[bool, typer.Option("--exact", help="Give fractions, such as 1/66.")] = False,
    signature: Annotated[
        bool, typer.Option("--signature", help="Print the survival signature instead.")
    ] = False,
    estimate: Annotated[
        bool,
        typer.Option(
            "--estimate", help="Sample, for a system too large to solve; gives standard errors."
        ),
    ] = False,
    samples: Annotated[
        str | None,
        typer.Option("--samples", metavar="COUNT", help="For --estimate; 65536 by default."),
    ] = None,
    seed: Annotated[
        str | None,
        typer.Option("--seed", metavar="NUMBER", help="Makes --estimate repeat its result."),
    ] = None,
    format: options.FormatOption = Format.table,
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Print the probabilities that a system of several types works and fails.

    If a type has lifetimes, give --t for a row at each time, --p for the life, or --plot for the
    curves. Counts and known probabilities hold at every time.

    \b
    Examples:
      npi system plant.toml
      npi system plant.xml --tests records.csv
      npi system plant.toml --lifetimes hours.csv --t 0:8000:1000 --plot band.png
      npi system plant.toml --signature --format csv

    \b
    A small plant.toml:
      types.pump = { n = 20, s = 19 }
      subsystems = [{ name = "inlet", k = 2, components = { pump = 3 } }]
    """
    texts = {"samples": samples, "seed": seed}
    settings = {name: count(name, text) for name, text in texts.items() if text is not None}
    if settings and not estimate:
        raise ValueError("--samples and --seed go with --estimate")
    flags = {"estimate": estimate, "exact": exact, "signature": signature}
    asked = [name for name, x in {"t": t, "p": p, "plot": plot}.items() if x is not None]
    asked += [name for name, is_set in flags.items() if is_set]
    _check_together(asked)
    moments, targets = lifetimes.parse_times(t), parse_targets(p)
    only_draws = plot is not None and not (moments or targets)
    if only_draws and output is not None:
        raise ValueError("--plot alone gives no rows for --output; add --t or --p")
    destination = Output.chosen(output, format, overwrite)
    picture, as_text = picture_settings(plot, moments, targets, time_label), destination.is_readable
    with tracking(None, "Solving", None):
        read = given.read(file, needs_data=not signature).read
        if not signature:
            _check_lifetimes(read, asked)
        if moments or targets or only_draws:
            warn_of_fixed_types(file, given, read, moments if plot is None else None)
            warn_of_ended_tests(read.tests, moments or ())
        if estimate:
            columns = estimate_columns(read, moments, settings, as_text)
        else:
            with naming_the_estimate():
                if signature:
                    columns = signature_columns(read.system, exact, destination.kind)
                elif targets:
                    columns = life_columns(read.system, read.tests, targets, as_text)
                else:
                    columns = {} if only_draws else bound_columns(read, moments, exact, as_text)
    with naming_the_estimate():
        pictures.save(
            plot, lambda ax: npi_fast.plot.survival(read.system, read.tests, **picture, ax=ax)
        )
    if columns:
        destination.write(list(columns), [columns])
