"""`npi lifetimes`: survival curves, life at a target, or interval probabilities, from lifetimes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import axes, formatting, lifetimes, options, pictures
from npi_fast.cli.common.lifetimes import Groups, time_column
from npi_fast.cli.common.options import Text, Texts
from npi_fast.cli.common.output import Output, print_table
from npi_fast.core.arguments import listing, required_of, show
from npi_fast.core.progress import tracking
from npi_fast.core.results import BOUNDS
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.writing.rows import Batch, batches_of

_CURVE_COLUMNS = ("t", *BOUNDS)
_INTERVAL_COLUMNS = ("start", "stop", "lower", "upper")
_UNRESOLVED = 1e-9  # a float with an error of 1e-12 has no three digits of a distance below this
_MOST_ROWS = 10**8
_MOST_DESIGNS = 10**6  # pairs of m and k; each takes a pass over the data
_ALIGNED_ROWS = 2**15


@dataclass(frozen=True)
class _LifetimeColumns(options.ReadingOptions):
    """The options that say how to read a sheet of lifetimes, named as in `read_lifetimes`."""

    by: Annotated[Text, "HEADER", "The column of groups or types."] = None
    modes: options.Modes = None
    failed: Annotated[Texts, "VALUE", "A status that means failed; may be repeated."] = None
    censored: Annotated[Texts, "VALUE", "A status that means still working; may be repeated."] = (
        None
    )
    column: Annotated[
        Texts, "NAME=HEADER", "Which column holds a quantity, such as time=Hours; may be repeated."
    ] = None

    def read(self, source: str, wanted: Sequence[str]) -> Groups:
        """The lifetimes of each `wanted` group in a sheet, or of all if none is named."""
        from npi_fast.files.reading.lifetimes.sheets import read_lifetimes

        settings = {x: y for x, y in asdict(self).items() if x != "column" and y is not None}
        with options.reading_files(source):
            groups = read_lifetimes(source, columns=self.headers, **settings)
        for name in (name for name in wanted if name not in groups):
            held = f"it has {listing(groups)}" if any(groups) else "--by names the column of groups"
            raise ValueError(f"the sheet has no group {show(name)}; {held}")
        return {name: groups[name] for name in wanted or groups}


def _curve_texts(data: "npi_fast.Lifetimes", k: int, rows: Batch) -> Batch:
    """Rows of survival curves as readable text, which shows a plain 0 or 1 only if it is exact."""
    # Unless k is 0, the lower curve is 0 just where no unit is seen to outlive t, and the upper
    # is 1 just until the first failure. No other value is certain.
    last = float(data.times.max(initial=0))
    first_failure = min(data.times[~data.censored][:1].tolist(), default=None)
    texts = []
    for t, lower, upper, least, most in zip(*(rows[name] for name in _CURVE_COLUMNS), strict=True):
        is_intact = not k or first_failure is None or t < first_failure
        low, high_failure = formatting.lower_and_failure(lower, most, k > 0 and t >= last, not k)
        high, low_failure = formatting.lower_and_failure(upper, least, False, is_intact)
        texts.append((low, high, low_failure, high_failure))
    columns = [time_column(rows["t"], True), *zip(*texts, strict=True)]
    return dict(zip(_CURVE_COLUMNS, columns, strict=True))


@dataclass
class _Rows:
    """The rows of `npi lifetimes`: survival curves, the life at each target, or intervals."""

    times: Sequence[float] | None  # with no times, targets or intervals, 0 and each observed time
    targets: Sequence[str] | None
    intervals: Sequence[tuple[float, float]]
    exact: bool
    as_text: bool
    has_warned: bool = False

    @property
    def names(self) -> Sequence[str]:
        if self.targets:
            return lifetimes.LIFE_COLUMNS
        return _INTERVAL_COLUMNS if self.intervals else _CURVE_COLUMNS

    def _warn_once(self, message: str | None) -> None:
        """Print a warning unless one was printed already: other groups' warnings are much alike."""
        if message and not self.has_warned:
            warn(message)
            self.has_warned = True

    def _of_curves(self, data: "npi_fast.Lifetimes", m: int, k: int) -> Iterator[Batch]:
        import numpy as np

        t = np.union1d([0.0], data.times) if self.times is None else np.array(self.times)
        works = data.survival(t, m, k, exact=self.exact)
        fails = (1 - works.upper, 1 - works.lower) if self.exact else data.failure(t, m, k)
        for rows in batches_of(dict(zip(_CURVE_COLUMNS, (t, *works, *fails), strict=True))):
            if self.exact:
                fractions = {name: [*map(str, rows[name])] for name in BOUNDS}
                yield {"t": time_column(rows["t"], self.as_text), **fractions}
            else:
                yield _curve_texts(data, k, rows) if self.as_text else rows

    def _cells_for(self, data: "npi_fast.Lifetimes", interval: tuple[float, float]) -> list[Any]:
        """The lower and upper probability that the next unit fails in an interval, as printed."""
        if self.exact:
            return [*map(str, data.between(*interval, exact=True))]
        found = data.between(*interval)
        if not self.as_text:
            return [*found]
        if found.upper > 1 - _UNRESOLVED:
            with suppress(TooLargeError):
                return [*map(formatting.from_fraction, data.between(*interval, exact=True))]
        # No mass is small enough to underflow, so a 0 is true.
        return [formatting.stored(x, x == 0, False) for x in found]

    def _of_group(self, data: "npi_fast.Lifetimes", m: int = 1, k: int = 1) -> Iterator[Batch]:
        if self.targets:
            system, tests = npi_fast.VotingSeries(k=[k], counts={"unit": [m]}), {"unit": data}
            yield lifetimes.life_columns(system, tests, self.targets, self.as_text, self._warn_once)
        elif intervals := self.intervals:
            # An interval that never stops asks only about its start.
            asked = [start if stop == math.inf else stop for start, stop in intervals]
            self._warn_once(lifetimes.past_the_data({"": data}, asked))
            rows = [(*time_column(x, self.as_text), *self._cells_for(data, x)) for x in intervals]
            yield dict(zip(_INTERVAL_COLUMNS, zip(*rows, strict=True), strict=True))
        else:
            yield from self._of_curves(data, m, k)

    def batches(self, groups: Groups, designs: Sequence[Mapping[str, int]]) -> Iterator[Batch]:
        """The rows for each group and each design (m and k), led by columns that identify both."""
        with tracking(None, "Computing", len(groups) * len(designs)) as advance:
            for (name, data), design in product(groups.items(), designs):
                for rows in self._of_group(data, **_m_and_k(design)):
                    length, labels = len(rows[self.names[0]]), {"group": name, **design}
                    yield {**{x: [label] * length for x, label in labels.items()}, **rows}
                advance(1)


def _designs(given: axes.Axes) -> list[dict[str, int]]:
    """The valid combinations of --m with --k or --spares; `[{}]` if none of them was given."""
    if not given:
        return [{}]
    if "m" not in given:
        raise ValueError(f"--{next(iter(given))} goes with --m, the number of future units")
    full = axes.with_defaults(given)
    axes.count_cells(full, _MOST_DESIGNS, "give fewer values of --m and --k")
    return axes.valid_cases(full)


def _m_and_k(design: Mapping[str, int]) -> dict[str, int]:
    return {"m": design["m"], "k": required_of(design)} if design else {}


def _draw(groups: Groups, settings: Mapping[str, Any], ax: Any) -> None:
    from npi_fast.plot.lifetimes import MOST_GROUPS, fit_legend

    if len(groups) > MOST_GROUPS:
        raise TooLargeError(
            f"--plot draws up to {MOST_GROUPS} groups, not {len(groups):,}; choose with --group"
        )
    fit_legend(ax, len(groups))
    npi_fast.plot.survival(groups, **settings, ax=ax)


def _write(groups: Groups, names: Sequence[str], batches: Iterator[Batch], output: Output) -> None:
    """Write the rows. A readable table comes after a count of each group's units and failures."""
    first = ["group"] * any(groups)
    if not output.is_readable:
        output.write([*first, *names], batches, held_back=True)
        return
    # So that a reader sees at once if failed and censored were taken the wrong way round.
    tally: Batch = {
        "group": [*groups],
        "units": [x.n for x in groups.values()],
        "failed": [x.failures for x in groups.values()],
        "censored": [x.n - x.failures for x in groups.values()],
    }
    with output.text(held_back=True) as file:
        print_table([*first, "units", "failed", "censored"], [tally], file)
        print(file=file)
        print_table([*first, *names], _joined(batches), file)


def _joined(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Short batches joined into long ones, since a table aligns only the rows of one batch."""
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
    *,
    source: Annotated[
        str,
        typer.Argument(
            metavar="SHEET", help="Times in CSV, TSV, xlsx or Parquet; - is standard input."
        ),
    ],
    curve: lifetimes.CurveOptions,
    between: Annotated[
        Texts, "START,STOP", "That the next unit fails after START, and by STOP; may be repeated."
    ] = None,
    m: Annotated[Text, "AXIS", "Future units; 1 by default. An AXIS is 7, 1,2 or 8:12."] = None,
    k: Annotated[Text, "AXIS", "How many of them must work."] = None,
    spares: Annotated[Text, "AXIS", "How many may fail, in place of --k."] = None,
    exact: options.Exact = False,
    group: Annotated[Texts, "NAME", "Only this group; may be repeated."] = None,
    columns: _LifetimeColumns,
    output: Output,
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
    questions = {"--t": curve.t, "--p": curve.p, "--between": between}
    if len(asked := [flag for flag, x in questions.items() if x is not None]) > 1:
        raise ValueError(f"give either {asked[0]} or {asked[1]}, not both")
    times, targets = curve.times, curve.targets
    intervals = [*map(lifetimes.parse_interval, between or ())]
    designs = _designs(axes.parse_axes(m=m, k=k, spares=spares))
    if intervals and designs != [{}]:
        raise ValueError("--between is about the next unit alone, so it takes no --m")
    if curve.plot is not None and len(designs) > 1:
        raise ValueError("--plot needs one --m, with one --k or --spares")
    settings = curve.picture_settings() | _m_and_k(designs[0])
    with tracking(None, "Reading", None):
        groups = columns.read(source, group or ())
    lifetimes.warn_of_ended_tests(groups, times or ())
    chosen: Sequence[Any] = times or targets or intervals
    count = len(designs) * sum(len(chosen) or len(x.times) + 1 for x in groups.values())
    most, advice = output.limit(_MOST_ROWS, "choose fewer times, with --t")
    if count > most:
        raise TooLargeError(f"that is up to {count:,} rows, past the limit of {most:,}; {advice}")
    pictures.save(curve.plot, partial(_draw, groups, settings))
    rows = _Rows(times, targets, intervals, exact, output.is_readable)
    _write(groups, [*designs[0], *rows.names], rows.batches(groups, designs), output)
