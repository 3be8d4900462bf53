"""npi lifetimes

The rows of `npi lifetimes` for one group: its curves, its lives, or its intervals.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import formatting, lifetimes, options, pictures
from npi_fast.cli.common.input_files import Axes, count_cells
from npi_fast.cli.common.lifetimes import (
    LIFE_COLUMNS,
    life_columns,
    parse_targets,
    past_the_data,
    picture_settings,
    time_column,
    warn_of_ended_tests,
    warn_once,
)
from npi_fast.cli.common.options import Format, option
from npi_fast.cli.common.output import Output, print_table
from npi_fast.core.arguments import in_domain, listing, required_of, show
from npi_fast.core.progress import tracking
from npi_fast.core.results import BOUNDS
from npi_fast.errors import TooLargeError
from npi_fast.files.writing.rows import Batch, batches_of

if TYPE_CHECKING:
    from npi_fast import Lifetimes

CURVE_COLUMNS = ("t", *BOUNDS)
INTERVAL_COLUMNS = ("start", "stop", "lower", "upper")

_UNRESOLVED = 1e-9  # a float with an error of 1e-12 has no three digits of a distance below this


def _curve_texts(data: "Lifetimes", k: int, rows: Batch) -> Batch:
    """Unless nothing is needed, the lower curve is 0 just where no unit is seen to outlive t, and
    the upper is 1 just until the first failure. No other value is certain."""
    last = float(data.times.max(initial=0))
    first_failure = min(data.times[~data.censored][:1].tolist(), default=None)
    texts = []
    for t, lower, upper, least, most in zip(*(rows[name] for name in CURVE_COLUMNS), strict=True):
        is_intact = not k or first_failure is None or t < first_failure
        low, high_failure = formatting.lower_and_failure(lower, most, k > 0 and t >= last, not k)
        high, low_failure = formatting.lower_and_failure(upper, least, False, is_intact)
        texts.append((low, high, low_failure, high_failure))
    columns = [time_column(rows["t"], True), *zip(*texts, strict=True)]
    return dict(zip(CURVE_COLUMNS, columns, strict=True))


def curve_rows(
    data: "Lifetimes",
    m: int = 1,
    k: int = 1,
    *,
    times: Sequence[float] | None,
    exact: bool,
    as_text: bool,
) -> Iterator[Batch]:
    """Without `times`, at all those where a curve may change."""
    import numpy as np

    t = np.union1d([0.0], data.times) if times is None else np.array(times)
    works = data.survival(t, m, k, exact=exact)
    fails = (1 - works.upper, 1 - works.lower) if exact else data.failure(t, m, k)
    for rows in batches_of(dict(zip(CURVE_COLUMNS, (t, *works, *fails), strict=True))):
        if exact:
            fractions = {name: [*map(str, rows[name])] for name in BOUNDS}
            yield {"t": time_column(rows["t"], as_text), **fractions}
        else:
            yield _curve_texts(data, k, rows) if as_text else rows


def life_rows(
    data: "Lifetimes", m: int = 1, k: int = 1, *, targets: Sequence[str], as_text: bool
) -> Iterator[Batch]:
    units = npi_fast.VotingSeries(k=[k], counts={"unit": [m]})
    yield life_columns(units, {"unit": data}, targets, as_text)


def _interval_cells(
    data: "Lifetimes", interval: tuple[float, float], exact: bool, as_text: bool
) -> list[Any]:
    if exact:
        return [*map(str, data.between(*interval, exact=True))]
    found = data.between(*interval)
    if not as_text:
        return [*found]
    if found.upper > 1 - _UNRESOLVED:
        with suppress(TooLargeError):
            fractions = data.between(*interval, exact=True)
            return [formatting.chance(float(x), float(1 - x), x == 0, x == 1) for x in fractions]
    # No mass is small enough to underflow, so a 0 is true.
    return [formatting.stored(x, x == 0, False) for x in found]


def interval_rows(
    data: "Lifetimes", *, intervals: Sequence[tuple[float, float]], exact: bool, as_text: bool
) -> Iterator[Batch]:
    # An interval that never stops asks only about its start.
    asked = [start if stop == math.inf else stop for start, stop in intervals]
    if message := past_the_data({"": data}, asked):
        warn_once(message)
    rows = [
        [*time_column(x, as_text), *_interval_cells(data, x, exact, as_text)] for x in intervals
    ]
    yield dict(zip(INTERVAL_COLUMNS, zip(*rows, strict=True), strict=True))


Groups = Mapping[str, "Lifetimes"]

_MOST_ROWS = 10**8
_MOST_DESIGNS = 10**6  # pairs of m and k; each takes a pass over the data
_ALIGNED_ROWS = 2**15


def _read(source: str, wanted: Sequence[str], **settings: Any) -> Groups:
    from npi_fast.files.reading.lifetimes.sheets import read_lifetimes

    with options.reading_files(source):
        groups = read_lifetimes(source, **settings)
    for name in (name for name in wanted if name not in groups):
        held = f"it has {listing(groups)}" if any(groups) else "--by names the column of groups"
        raise ValueError(f"the sheet has no group {show(name)}; {held}")
    return {name: groups[name] for name in wanted or groups}


def _designs(axes: Axes) -> list[dict[str, int]]:
    """The valid combinations of m with k or spares. Without those options there is one, empty."""
    if not axes:
        return [{}]
    if "m" not in axes:
        raise ValueError(f"--{next(iter(axes))} goes with --m, the number of future units")
    axes = options.with_defaults(axes)
    count_cells(axes, _MOST_DESIGNS, "give fewer values of --m and --k")
    cells = (dict(zip(axes, cell, strict=True)) for cell in product(*axes.values()))
    return [cell for cell in cells if in_domain(cell)]


def _units(design: Mapping[str, int]) -> dict[str, int]:
    return {"m": design["m"], "k": required_of(design)} if design else {}


def _draw(groups: Groups, settings: Mapping[str, Any], ax: Any) -> None:
    from npi_fast.plot.lifetimes import make_room
    from npi_fast.plot.survivors import MOST_GROUPS

    if len(groups) > MOST_GROUPS:
        raise TooLargeError(
            f"--plot draws up to {MOST_GROUPS} groups, not {len(groups):,}; choose with --group"
        )
    make_room(ax, len(groups))
    npi_fast.plot.survival(groups, **settings, ax=ax)


def _batches(
    groups: Groups, designs: Sequence[Mapping[str, int]], rows_of: Callable[..., Iterator[Batch]]
) -> Iterator[Batch]:
    with tracking(None, "Computing", len(groups) * len(designs)) as advance:
        for (name, data), design in product(groups.items(), designs):
            for rows in rows_of(data, **_units(design)):
                length = len(next(iter(rows.values())))
                yield {**{x: [y] * length for x, y in {"group": name, **design}.items()}, **rows}
            advance(1)


def _write(
    groups: Groups, names: Sequence[str], batches: Iterator[Batch], destination: Output
) -> None:
    first = ["group"] * any(groups)
    if not destination.is_readable:
        destination.write([*first, *names], batches, held_back=True)
        return
    # So that a reader sees at once if failed and censored were taken the wrong way round.
    tally: Batch = {
        "group": [*groups],
        "units": [x.n for x in groups.values()],
        "failed": [x.failures for x in groups.values()],
        "censored": [x.n - x.failures for x in groups.values()],
    }
    with destination.text(held_back=True) as file:
        print_table([*first, "units", "failed", "censored"], [tally], file)
        print(file=file)
        print_table([*first, *names], _joined(batches), file)


def _joined(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Short batches as one, since a table aligns only the rows that it is given together."""
    held: dict[str, list[Any]] = {}
    for batch in batches:
        for name, column in batch.items():
            held.setdefault(name, []).extend(column)
        if len(held["group"]) >= _ALIGNED_ROWS:
            yield held
            held = {}
    if held:
        yield held


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SHEET", help="Times in CSV, TSV, xlsx or Parquet; - is standard input."
        ),
    ],
    t: lifetimes.Times = None,
    p: lifetimes.LifeTargets = None,
    between: Annotated[
        list[str] | None,
        option(
            "--between",
            "START,STOP",
            "That the next unit fails after START, and by STOP; may be repeated.",
        ),
    ] = None,
    m: Annotated[
        str | None, option("--m", "AXIS", "Future units; 1 by default. An AXIS is 7, 1,2 or 8:12.")
    ] = None,
    k: Annotated[str | None, option("--k", "AXIS", "How many of them must work.")] = None,
    spares: Annotated[
        str | None, option("--spares", "AXIS", "How many may fail, in place of --k.")
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Give fractions, such as 1/66.")] = False,
    plot: options.Plot = None,
    time_label: lifetimes.TimeLabel = None,
    group: Annotated[
        list[str] | None, option("--group", "NAME", "Only this group; may be repeated.")
    ] = None,
    by: Annotated[str | None, option("--by", "HEADER", "The column of groups or types.")] = None,
    modes: options.Modes = None,
    column: Annotated[
        list[str] | None,
        option(
            "--column",
            "NAME=HEADER",
            "Which column holds a quantity, such as time=Hours; may be repeated.",
        ),
    ] = None,
    ignore: options.Ignore = None,
    failed: Annotated[
        list[str] | None,
        option("--failed", "VALUE", "A status that means failed; may be repeated."),
    ] = None,
    censored: Annotated[
        list[str] | None,
        option("--censored", "VALUE", "A status that means still working; may be repeated."),
    ] = None,
    sheet: options.SheetName = None,
    decimal: options.DecimalOption = None,
    encoding: options.Encoding = None,
    format: options.FormatOption = Format.table,
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Print the lower and upper survival curves from a sheet of times.

    They are the probabilities that the next unit, or at least --k of --m, will outlive t. Without
    --t there is a row for 0 and for each observed time, which holds until the next row. The sheet
    has a column of times, and may have a status (failed or censored), a count and a group.

    \b
    Examples:
      npi lifetimes hours.csv --plot band.png --time-label Hours
      npi lifetimes hours.csv --t 1000:5000:1000 --m 3 --k 2
      npi lifetimes hours.csv --p 0.9,0.5
      npi lifetimes returns.csv --modes Cause --ignore Customer
      npi lifetimes log.xlsx --column time=Cycles --by Supplier --failed 1 --censored 0
    """
    asked = [flag for flag, x in (("--t", t), ("--p", p), ("--between", between)) if x is not None]
    if len(asked) > 1:
        raise ValueError(f"give either {asked[0]} or {asked[1]}, not both")
    moments, targets = lifetimes.parse_times(t), parse_targets(p)
    intervals = [*map(lifetimes.parse_interval, between or ())]
    designs = _designs(options.parse_axes(m=m, k=k, spares=spares))
    if intervals and designs != [{}]:
        raise ValueError("--between is about the next unit alone, so it takes no --m")
    if plot is not None and len(designs) > 1:
        raise ValueError("--plot needs one --m, with one --k or --spares")
    destination = Output.chosen(output, format, overwrite)
    settings = picture_settings(plot, moments, targets, time_label) | _units(designs[0])
    with tracking(None, "Reading", None):
        groups = _read(
            source,
            group or (),
            columns=options.parse_columns(column),
            ignore=ignore or (),
            by=by,
            modes=modes,
            failed=failed or (),
            censored=censored or (),
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
        )
    warn_of_ended_tests(groups, moments or ())
    chosen: Sequence[Any] = moments or targets or intervals
    rows = len(designs) * sum(len(chosen) or len(x.times) + 1 for x in groups.values())
    most, advice = destination.limit(_MOST_ROWS, "choose fewer times, with --t")
    if rows > most:
        raise TooLargeError(f"that is up to {rows:,} rows, past the limit of {most:,}; {advice}")
    names: Sequence[str] = CURVE_COLUMNS
    rows_of = partial(curve_rows, times=moments, exact=exact)
    if targets:
        names, rows_of = LIFE_COLUMNS, partial(life_rows, targets=targets)
    elif intervals:
        names = INTERVAL_COLUMNS
        rows_of = partial(interval_rows, intervals=intervals, exact=exact)
    pictures.save(plot, partial(_draw, groups, settings))
    batches = _batches(groups, designs, partial(rows_of, as_text=destination.is_readable))
    _write(groups, [*designs[0], *names], batches, destination)
