"""Plots of survival over time: the band between the lower and the upper survival curve."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_counts, as_flag, as_target, is_number, show, show_target
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.plot import canvas
from npi_fast.plot.canvas import Axes
from npi_fast.plot.probability_axes import Y_MARGIN, set_y_near_one
from npi_fast.systems.base import System, for_data, timeless_data
from npi_fast.systems.evaluators import grid_seconds
from npi_fast.systems.inputs import Tests
from npi_fast.systems.life import crossing_times
from npi_fast.systems.series import VotingSeries

MOST_GROUPS = 12
_CELLS = 1000  # across the picture: each is about a pixel
_FEWEST_CELLS = 25
_SECONDS = 30.0  # roughly, for the curves of a costly system; it gets fewer cells
_CELLS_OF_MARKS = 50  # more marks would run together and hide the curve
_PAST_THE_LAST = 1.06  # leaves space to see what holds after the last observation
_LATEST = 1e300  # matplotlib overflows in placing ticks much past this
_LONGEST_IN_FULL = 1e12  # a time whose tick is written without an exponent
_NEAR_ONE = 0.99
_DIGITS = 6  # of a life in the legend
_LEGEND_ROW_INCHES = 0.18
_INK = "0.25"


class _Subject(NamedTuple):
    """The system and lifetime data from which one band of a survival plot is computed."""

    name: str
    system: System
    tests: Any
    data: list[Lifetimes]


def _subjects(subject: Any, tests: Any, m: Any, k: Any) -> tuple[list[_Subject], str]:
    """The system and data for each survival band, and y-axis words like "the system works"."""
    if isinstance(subject, System):
        if not all(is_number(x) and x == 1 for x in (m, k)):
            raise ValueError("m and k are for lifetimes of one type; a system has its own")
        if tests is None:
            raise ArgumentTypeError("a system needs tests: the data of its types")
        if (checked := timeless_data(subject, tests)).shape:
            raise ValueError("a picture shows one case, but the test data were arrays")
        if not (data := [*checked.timed().values()]):
            raise ValueError("no type has lifetimes, so nothing changes with time")
        return [_Subject("", subject, tests, data)], "the system works"
    groups = subject if isinstance(subject, Mapping) else {"": subject}
    if not all(isinstance(x, Lifetimes) for x in groups.values()):
        expected = "Lifetimes, a mapping of names to them, or a system"
        raise ArgumentTypeError(f"subject must be {expected}; not {show(subject)}")
    if not groups:
        raise ValueError("subject is empty, so there is nothing to draw")
    if len(groups) > MOST_GROUPS:
        raise TooLargeError(f"a picture has at most {MOST_GROUPS} groups, not {len(groups):,}")
    m, k = as_counts({"m": m, "k": k}).values()
    units = VotingSeries(k=[k], counts={"unit": [m]})
    if tests is not None:
        raise ValueError("tests go with a system; pass m and k by name")
    subjects = [_Subject(str(name), units, {"unit": x}, [x]) for name, x in groups.items()]
    some = f"at least {k:,} of {m:,} work{'s' * (k == 1)}"
    return subjects, "the next unit works" if m == k == 1 else some


def _time_span(t: Any, last: float) -> tuple[float, float]:
    """The first and last time to show: t, checked, or else from 0 to a little past `last`."""
    if t is None:
        return 0.0, min(last * _PAST_THE_LAST, _LATEST) or 1.0
    text = f"t must be a pair (start, stop) of times with 0 <= start < stop <= 1e300, not {show(t)}"
    ends = [*t] if isinstance(t, Sequence) or np.ndim(t) else []
    if len(ends) != 2 or not all(map(is_number, ends)):
        raise ArgumentTypeError(text)
    if not 0 <= ends[0] < ends[1] <= _LATEST:
        raise ValueError(text)
    return float(ends[0]), float(ends[1])


def _life_text(ends: Sequence[float]) -> str:
    """Bounds on a life as "a to b", rounded outwards so as to claim no more than the data do."""
    contexts = Context(_DIGITS, ROUND_FLOOR), Context(_DIGITS, ROUND_CEILING)
    rounded = [float(x.create_decimal(repr(end))) for x, end in zip(contexts, ends, strict=False)]
    return " to ".join(f"{time:,.12g}" if time < math.inf else "∞" for time in rounded)


def _tally(data: Sequence[Lifetimes]) -> str:
    failed = sum(x.failures for x in data)
    return f"{failed:,} failed, {sum(x.n for x in data) - failed:,} censored"


def _decimate(times: Floats, start: float, stop: float, cells: int) -> NDArray[np.intp]:
    """Indices of the sorted times to draw: all, or if there are many, the first and last in each
    of `cells` equal parts of the span from `start` to `stop`."""
    if len(times) <= 2 * cells:
        return np.arange(len(times))
    cell = np.minimum((times - start) / (stop - start) * cells, cells - 1).astype(np.intp)
    changes = np.diff(cell) > 0
    return np.flatnonzero(np.append(True, changes) | np.append(changes, True))


class _Band:
    """The lower and upper survival curves of one system or group, as step functions of `times`.

    Where steps are merged, the lower curve falls early and the upper late, so the drawn band holds
    the true one. If `near_one`, heights are probabilities minus 1.
    """

    def __init__(self, subject: _Subject, span: tuple[float, float], near_one: bool) -> None:
        self.subject, self.span, (start, stop) = subject, span, span
        # The seconds for the bounds at one time are predicted, not measured, so pictures repeat.
        data = timeless_data(subject.system, subject.tests)
        seconds = grid_seconds(for_data(subject.system, data), data.known, [1] * len(data.known))
        affordable = _SECONDS / (2 * seconds + 1e-9)  # a cell takes two times
        changes = np.unique(np.concatenate([x.times for x in subject.data]))
        times = np.concatenate([[start], changes[(start < changes) & (changes < stop)], [stop]])
        kept = _decimate(times, start, stop, int(np.clip(affordable, _FEWEST_CELLS, _CELLS)))
        self.times = times[kept]
        if near_one:  # the probabilities of failing keep the digits
            least, most = subject.system.failure_bounds(subject.tests, t=self.times)
            lower, self.upper = -most, -least
        else:
            lower, self.upper = subject.system.bounds(subject.tests, t=self.times)
        self.lower = np.where(np.append(np.diff(kept) > 1, False), np.roll(lower, -1), lower)

    def draw(self, ax: Axes, fill: Any, upper: Any, lower: Any) -> None:
        ax.fill_between(self.times, self.lower, self.upper, step="post", linewidth=0, **fill)
        ax.step(self.times, self.upper, where="post", **upper)
        ax.step(self.times, self.lower, where="post", **lower)

    def mark_censored(self, ax: Axes, colour: str, label: str) -> bool:
        """Mark the censored units on the upper curve, and say whether any is in the picture."""
        start, stop = self.span
        times = np.unique(np.concatenate([x.times[x.censored] for x in self.subject.data]))
        times = times[(start <= times) & (times <= stop)]
        if times.size:
            times = times[_decimate(times, start, stop, _CELLS_OF_MARKS)]
            heights = self.upper[np.searchsorted(self.times, times, "right") - 1]
            ax.plot(times, heights, "|", color=colour, markersize=8, clip_on=False, label=label)
        return bool(times.size)


def _draw(ax: Axes, bands: Sequence[_Band], target: Fraction | None, near_one: bool) -> None:
    """Draw survival bands, censoring marks, and the times at which survival falls to `target`."""
    names, is_alone = canvas.distinct_labels([x.subject.name for x in bands]), len(bands) == 1
    height = 0.0 if target is None else float(target - near_one)
    styles, has_marks = canvas.line_styles(_CELLS), False
    # A legend leaves out a label that starts with an underscore.
    for band, name in zip(bands, names, strict=True):
        subject, style = band.subject, next(styles)
        ends = () if target is None else crossing_times(subject.system, subject.tests, target)
        life, colour = _life_text(ends), _INK if is_alone else style["color"]
        if is_alone:
            upper, lower = next(styles) | {"label": "upper"}, style | {"label": "lower"}
            band.draw(ax, {"color": canvas.SHADE}, upper, lower)
        else:
            label = f"{canvas.escape(name)}: {_tally(subject.data)}" + f"; life {life}" * bool(ends)
            lower = style | {"label": " " * label.startswith("_") + label}
            band.draw(ax, {"color": colour, "alpha": 0.14}, style | {"linewidth": 0.9}, lower)
        has_marks |= band.mark_censored(ax, colour, "censored" if is_alone else "_censored")
        if ends:  # the life is a bar at the target's height, with a dot at each end in the picture
            seen = np.clip(ends, *band.span)
            dots = [end for end in (0, 1) if seen[end] == ends[end]]
            bar: Any = {"color": colour, "label": f"life: {life}" if is_alone else "_life"}
            ax.plot(seen, [height] * 2, "o-", linewidth=2.5, markersize=5, markevery=dots, **bar)
    if has_marks and not is_alone:
        ax.plot([], [], "|", color=_INK, markersize=8, label="censored")
    if target is not None:
        ax.axhline(height, color=_INK, linewidth=0.8, ls=":", label=f"p = {show_target(target)}")
    if near_one:
        heights = [curve for band in bands for curve in (band.lower, band.upper)]
        set_y_near_one(ax, np.concatenate([*heights, [] if target is None else [height]]))
    elif any(band.lower[-1] == 0 for band in bands):
        ax.set_ylim(-Y_MARGIN, 1 + Y_MARGIN)


def fit_legend(ax: Axes, groups: int) -> None:
    """Make a survival plot's figure taller, to fit a legend line for each of several groups."""
    figure: Any = ax.figure
    if groups > 1:
        figure.set_figheight(figure.get_figheight() + groups * _LEGEND_ROW_INCHES)


def survival(
    subject: Lifetimes | Mapping[Any, Lifetimes] | System,
    tests: Tests | None = None,
    *,
    m: int = 1,
    k: int = 1,
    p: Any = None,
    t: tuple[float, float] | None = None,
    time_label: str = "Time",
    near_one: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The band between the lower and the upper survival curve, with censored units marked on it.

    Steps are merged where they are too fine to see, or too many for a costly system. That can only
    widen the band.

    Parameters
    ----------
    subject : Lifetimes, a mapping of up to 12 names to them, or a system
    tests : mapping
        For a system, as for its `bounds`, with `Lifetimes` for at least one type.
    m, k : int
        For lifetimes: at least k of m future units must work.
    p : a target, optional
        Marks the life: from where the lower curve falls below p to where the upper does.
    t : (float, float), optional
        The first and the last time to show; by default 0, and a little past the last observation.
    time_label : str
    near_one : bool, optional
        Whether the axis spreads out the distance from 1. The lines then hold the probability
        minus 1. By default it does if the band is still above 0.99 half way along.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> data = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
    >>> ax = npi.plot.survival(data, p=0.5, time_label="Years")
    >>> [line.get_label() for line in ax.lines]
    ['upper', 'lower', 'censored', 'life: 7 to 8', 'p = 0.5']
    """
    subjects, event = _subjects(subject, tests, m, k)
    target = None if p is None else as_target(p)
    lasts = [max(float(data.times.max(initial=0)) for data in x.data) for x in subjects]
    start, stop = span = _time_span(t, max(lasts))
    if near_one is None:  # judged half way, since every lower curve ends at 0 when the data do
        middles = zip(subjects, (start + np.clip(lasts, start, stop)) / 2, strict=True)
        near_one = all(x.system.bounds(x.tests, t=time).lower > _NEAR_ONE for x, time in middles)
    near_one = as_flag("near_one", near_one)
    bands = [_Band(x, span, near_one) for x in subjects]
    if ax is None:
        fit_legend(ax := canvas.axes_or_new(None), len(bands))
    _draw(ax, bands, target, near_one)
    if stop >= _LONGEST_IN_FULL:
        ax.xaxis.set_major_formatter("{x:.12g}")
    elif stop - start >= 10:
        canvas.whole_ticks(ax.xaxis)
    ax.set_xlim(start, stop)
    name = canvas.escape(canvas.shorten(subjects[0].name))
    title = f"{name}: " * bool(name) + _tally(subjects[0].data) if len(bands) == 1 else ""
    canvas.finish(ax, title, canvas.escape(str(time_label)), f"Probability that {event}")
    if len(bands) > 1:  # these labels are too long to lie among the bands
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", frameon=False)
    return ax
