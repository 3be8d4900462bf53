"""`npi system`: the probabilities, the life or the survival signature of a system."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import npi_fast
from npi_fast.cli.common import formatting, lifetimes, options, pictures
from npi_fast.cli.common.formatting import readable_chances
from npi_fast.cli.common.options import Format, Text
from npi_fast.cli.common.output import Output
from npi_fast.cli.common.system_files import SystemOptions, SystemPaths
from npi_fast.core.progress import tracking
from npi_fast.core.results import BOUNDS
from npi_fast.systems import exact_entries

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile

_Columns = dict[str, list[Any]]

# The options that cannot go with each of these.
_CLASHES = {
    "estimate": ("exact", "signature", "p", "plot"),
    "signature": ("t", "p", "plot"),
    "t": ("p",),
}


def _listed(values: Any, times: Sequence[float] | None) -> list[Any]:
    """`values` as a column: one entry for each time, or a single entry if `times` is None."""
    return [values] if times is None else [*values.tolist()]


def _signature_columns(system: Any, exact: bool, kind: str) -> _Columns:
    from npi_fast.files.writing import signatures

    signature = system.signature()
    shares = exact_entries(signature)
    if exact:
        return signatures.signature_columns(signature, list(map(str, shares)))
    if kind in (Format.csv, Format.tsv):
        return signatures.csv_columns(signature)
    if kind != Format.table:
        return signatures.signature_columns(signature, signature.table.ravel().tolist())
    return signatures.signature_columns(signature, [*map(formatting.from_fraction, shares)])


def _bound_columns(
    read: "SystemFile", times: Sequence[float] | None, exact: bool, as_text: bool
) -> _Columns:
    """The lower and upper probabilities of working and of failing: one row, or one for each time."""
    system, tests = read.system, read.tests
    works = system.bounds(tests, exact, t=times)
    fails = (1 - works.upper, 1 - works.lower) if exact else system.failure_bounds(tests, t=times)
    columns = {name: _listed(x, times) for name, x in zip(BOUNDS, (*works, *fails), strict=True)}
    if exact:
        columns = {name: [*map(str, column)] for name, column in columns.items()}
    elif as_text:
        moments: Sequence[float | None] = [None] if times is None else times
        for name, contrary in (("lower", "upper_failure"), ("upper", "lower_failure")):
            cases = zip(columns[name], columns[contrary], moments, strict=True)
            texts = [readable_chances(system, tests, name == "upper", *case) for case in cases]
            columns[name], columns[contrary] = map(list, zip(*texts, strict=True))
    return columns


def _estimate_columns(
    read: "SystemFile", times: Sequence[float] | None, settings: Mapping[str, int], as_text: bool
) -> _Columns:
    """The sampled failure probabilities and their standard errors: one row, or one for each time."""
    found, columns = npi_fast.estimate(read.system, read.tests, **settings, t=times), _Columns()
    for name in ("lower_failure", "upper_failure"):
        values = _listed(getattr(found, name), times)
        columns[name] = [formatting.stored(x, False, False) for x in values] if as_text else values
    for name in ("lower_failure_error", "upper_failure_error"):
        errors = _listed(getattr(found, name), times)
        columns[name] = [f"{x:.2g}" for x in errors] if as_text else errors
    return columns


def _check_lifetimes(read: "SystemFile", asked: Collection[str]) -> None:
    """Require --t, --p or --plot if a type has lifetimes. If none has, refuse --p and --plot."""
    timed = lifetimes.timed_types(read.system, read.tests)
    if timed and not {"t", "p", "plot"} & {*asked}:
        others = ", --p for the life, or --plot for the curves" * ("estimate" not in asked)
        raise ValueError(f"{lifetimes.having_lifetimes(timed)}, so give --t for a time{others}")
    for name in (name for name in ("p", "plot") if name in asked and not timed):
        raise ValueError(
            f"--{name} needs a type with lifetimes, and there is none; --lifetimes takes a sheet "
            "of them"
        )


def command(
    *,
    file: SystemPaths,
    given: SystemOptions,
    curve: lifetimes.CurveOptions,
    exact: options.Exact = False,
    signature: Annotated[bool, "Print the survival signature instead."] = False,
    estimate: Annotated[
        bool, "Sample, for a system too large to solve; gives standard errors."
    ] = False,
    samples: Annotated[Text, "COUNT", "For --estimate; 65536 by default."] = None,
    seed: Annotated[Text, "NUMBER", "Makes --estimate repeat its result."] = None,
    output: Output,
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
    settings = {name: options.parse_count(name, x) for name, x in texts.items() if x is not None}
    if settings and not estimate:
        raise ValueError("--samples and --seed go with --estimate")
    flags = {"estimate": estimate, "exact": exact, "signature": signature}
    asked = [name for name in ("t", "p", "plot") if getattr(curve, name) is not None]
    asked += [name for name, is_set in flags.items() if is_set]
    for one in asked:
        for other in (name for name in _CLASHES.get(one, ()) if name in asked):
            raise ValueError(f"give either --{one} or --{other}")
    times, targets = curve.times, curve.targets
    only_draws = curve.plot is not None and not (times or targets)
    if only_draws and output.path is not None:
        raise ValueError("--plot alone gives no rows for --output; add --t or --p")
    picture, as_text = curve.picture_settings(), output.is_readable
    with tracking(None, "Solving", None):
        system, tests, *_ = read = given.read(file, needs_data=not signature).read
        if not signature:
            _check_lifetimes(read, asked)
        if times or targets or only_draws:
            lifetimes.warn_of_fixed_types(file, given, read, times if curve.plot is None else None)
            lifetimes.warn_of_ended_tests(tests, times or ())
        columns = {"t": lifetimes.time_column(times, as_text)} if times else {}
        if estimate:
            columns |= _estimate_columns(read, times, settings, as_text)
        elif signature:
            columns = _signature_columns(system, exact, output.kind)
        elif targets:
            columns = lifetimes.life_columns(system, tests, targets, as_text)
        elif not only_draws:
            columns |= _bound_columns(read, times, exact, as_text)
    pictures.save(curve.plot, lambda ax: npi_fast.plot.survival(system, tests, **picture, ax=ax))
    if columns:
        output.write_columns(columns)
