"""The band between the lower and the upper survival curve.

A band that falls in steps, cut down to as many as a picture can show.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_flag, as_target, is_number, show, show_target
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.plot.canvas import (
    SHADE,
    Axes,
    as_text,
    axes_or_new,
    distinct_labels,
    finish,
    line_styles,
    whole_ticks,
)
from npi_fast.plot.probability_axes import mark_near_one
from npi_fast.plot.survivors import Survivor, of_groups, of_system
from npi_fast.systems.base import System
from npi_fast.systems.inputs import Tests
from npi_fast.systems.life import crossing_times

Curves = Callable[[Floats], Bounds[Floats]]  # from times to two curves that never rise


class Steps(NamedTuple):
    """Each height holds from its edge to the next. The last is the height at the very end."""

    edges: Floats
    lower: Floats
    upper: Floats

    def place_of(self, times: Floats | float) -> NDArray[np.intp]:
        return np.asarray(np.searchsorted(self.edges, times, "right") - 1)


def thinned(times: Floats, start: float, stop: float, cells: int) -> NDArray[np.intp]:
    """The places of all the sorted times; or if they are many, of the first and last in each cell."""
    if len(times) <= 2 * cells:
        return np.arange(len(times))
    cell = np.minimum((times - start) / (stop - start) * cells, cells - 1).astype(np.intp)
    changes = np.diff(cell) > 0
    return np.flatnonzero(np.append(True, changes) | np.append(changes, True))


def steps_of(curves: Curves, changes: Floats, start: float, stop: float, cells: int) -> Steps:
    """The band from start to stop, whose curves change only at the sorted, distinct `changes`.

    Where steps are left out, the lower curve falls early and the upper late, by less than a cell.
    So the band that is drawn holds the true one.
    """
    times = np.concatenate([[start], changes[(start < changes) & (changes < stop)], [stop]])
    kept = thinned(times, start, stop, cells)
    lower, upper = curves(times[kept])
    skips = np.append(np.diff(kept) > 1, False)
    return Steps(times[kept], np.where(skips, np.roll(lower, -1), lower), upper)


_CELLS = 1000  # across the picture: each is about a pixel
_FEWEST_CELLS = 25
_SECONDS = 30.0  # roughly, for the curves of a costly system; it gets fewer cells
_CELLS_OF_MARKS = 50  # more marks would run together and hide the curve
_PAST_THE_LAST = 1.06  # leaves room to see what holds after the last observation
_LATEST = 1e300  # matplotlib overflows in placing ticks much past this
_LONGEST_IN_FULL = 1e12
_NEAR_ONE = 0.99
_DIGITS = 6  # of a life in the legend
_LEGEND_ROW_INCHES = 0.18
_INK = "0.25"


def _span(t: Any, last: float) -> tuple[float, float]:
    if t is None:
        return 0.0, min(last * _PAST_THE_LAST, _LATEST) or 1.0
    rule = f"t must be a pair (start, stop) of times with 0 <= start < stop <= 1e300, not {show(t)}"
    ends = [*t] if isinstance(t, Sequence) or np.ndim(t) else []
    if len(ends) != 2 or not all(map(is_number, ends)):
        raise ArgumentTypeError(rule)
    if not 0 <= ends[0] < ends[1] <= _LATEST:
        raise ValueError(rule)
    return float(ends[0]), float(ends[1])


def _cells(survivor: Survivor) -> int:
    """Each takes the system at two times."""
    affordable = _SECONDS / (2 * survivor.seconds_a_time() + 1e-9)
    return int(np.clip(affordable, _FEWEST_CELLS, _CELLS))


def _hugs_one(
    survivors: Sequence[Survivor], lasts: Sequence[float], start: float, stop: float
) -> bool:
    """Judged half way, since every lower curve ends at 0 when the observations do."""
    ends = np.clip(lasts, start, stop)
    return all(
        x.chances((start + end) / 2).lower > _NEAR_ONE
        for x, end in zip(survivors, ends, strict=True)
    )


def _life_text(ends: Sequence[float]) -> str:
    """Rounded outwards, so that it claims no more than the data do."""
    rounded = (
        float(Context(_DIGITS, rounding).create_decimal(repr(time)))
        for time, rounding in zip(ends, (ROUND_FLOOR, ROUND_CEILING), strict=False)
    )
    return " to ".join(f"{time:,.12g}" if time < math.inf else "∞" for time in rounded)


def _tally(data: Sequence[Lifetimes]) -> str:
    failed = sum(x.failures for x in data)
    return f"{failed:,} failed, {sum(x.n for x in data) - failed:,} censored"


def _draw_one(ax: Axes, steps: Steps) -> str:
    """Gives the colour for the band's marks, as `_draw_group` does."""
    styles = line_styles(_CELLS)
    lower, upper = next(styles), next(styles)
    ax.fill_between(*steps, step="post", color=SHADE, linewidth=0)
    ax.step(steps.edges, steps.upper, where="post", label="upper", **upper)
    ax.step(steps.edges, steps.lower, where="post", label="lower", **lower)
    return _INK


def _draw_group(ax: Axes, steps: Steps, label: str, style: Mapping[str, Any]) -> str:
    ax.fill_between(*steps, step="post", color=style["color"], alpha=0.14, linewidth=0)
    ax.step(steps.edges, steps.upper, where="post", linewidth=0.9, **style)
    # A legend leaves out a label that starts with an underscore.
    label = " " * label.startswith("_") + label
    ax.step(steps.edges, steps.lower, where="post", label=label, **style)
    return str(style["color"])


def _mark_censored(ax: Axes, survivor: Survivor, steps: Steps, colour: str, named: bool) -> bool:
    """Gives whether there was any to mark."""
    times, start, stop = survivor.censored_times(), steps.edges[0], steps.edges[-1]
    times = times[(start <= times) & (times <= stop)]
    if times.size:
        times = times[thinned(times, start, stop, _CELLS_OF_MARKS)]
        heights, label = steps.upper[steps.place_of(times)], "censored" if named else "_censored"
        ax.plot(times, heights, "|", color=colour, markersize=8, clip_on=False, label=label)
    return bool(times.size)


def _mark_life(ax: Axes, ends: Sequence[float], steps: Steps, height: float, colour: str) -> Any:
    """A bar along the target's line, with a dot at each end that is in the picture."""
    start, stop = steps.edges[0], steps.edges[-1]
    seen = np.clip(ends, start, stop)
    dots = [place for place in (0, 1) if seen[place] == ends[place]]
    return ax.plot(
        seen, [height] * 2, "o-", color=colour, linewidth=2.5, markersize=5, markevery=dots
    )[0]


def _draw(
    ax: Axes,
    survivors: Sequence[Survivor],
    bands: Sequence[Steps],
    target: Fraction | None,
    near_one: bool,
) -> None:
    names, is_alone = distinct_labels([x.name for x in survivors]), len(survivors) == 1
    height = 0.0 if target is None else float(target - near_one)
    has_marks = False
    for x, steps, name, style in zip(survivors, bands, names, line_styles(_CELLS), strict=False):
        ends = () if target is None else crossing_times(x.system, x.tests, target)
        lasts = _life_text(ends)
        if is_alone:
            colour = _draw_one(ax, steps)
        else:
            label = f"{as_text(name)}: {_tally(x.data)}" + f"; life {lasts}" * bool(ends)
            colour = _draw_group(ax, steps, label, style)
        has_marks |= _mark_censored(ax, x, steps, colour, is_alone)
        if ends:
            bar = _mark_life(ax, ends, steps, height, colour)
            bar.set_label(f"life: {lasts}" if is_alone else "_life")
    if has_marks and not is_alone:
        ax.plot([], [], "|", color=_INK, markersize=8, label="censored")
    if target is not None:
        ax.axhline(height, color=_INK, linewidth=0.8, ls=":", label=f"p = {show_target(target)}")
    if near_one:
        heights = [side for steps in bands for side in steps[1:]]
        mark_near_one(ax, np.concatenate([*heights, [] if target is None else [height]]))
    elif any(steps.lower[-1] == 0 for steps in bands):
        ax.set_ylim(-0.04, 1.04)


def make_room(ax: Axes, groups: int) -> None:
    """Heighten a figure of our own by the legend that stands above several groups."""
    figure: Any = ax.figure
    if groups > 1:
        figure.set_figheight(figure.get_figheight() + groups * _LEGEND_ROW_INCHES)


def _subjects(subject: Any, tests: Any, m: Any, k: Any) -> tuple[list[Survivor], str]:
    """With the words for their surviving."""
    if isinstance(subject, System):
        if not all(is_number(x) and x == 1 for x in (m, k)):
            raise ValueError("m and k are for lifetimes of one type; a system has its own")
        return [of_system(subject, tests)], "the system works"
    survivors = of_groups(subject, m, k)
    if tests is not None:
        raise ValueError("tests go with a system; pass m and k by name")
    some = f"at least {int(k):,} of {int(m):,} work{'s' * (k == 1)}"
    return survivors, "the next unit works" if m == k == 1 else some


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
    survivors, event = _subjects(subject, tests, m, k)
    target, changes = None if p is None else as_target(p), [x.times() for x in survivors]
    lasts = [float(times.max(initial=0)) for times in changes]
    start, stop = _span(t, max(lasts))
    if near_one is None:
        near_one = _hugs_one(survivors, lasts, start, stop)
    near_one = as_flag("near_one", near_one)
    bands = [
        steps_of(x.chances_minus_one if near_one else x.chances, times, start, stop, _cells(x))
        for x, times in zip(survivors, changes, strict=True)
    ]
    if ax is None:
        make_room(ax := axes_or_new(None), len(survivors))
    _draw(ax, survivors, bands, target, near_one)
    if stop >= _LONGEST_IN_FULL:
        ax.xaxis.set_major_formatter("{x:.12g}")
    elif stop - start >= 10:
        whole_ticks(ax.xaxis)
    ax.set_xlim(start, stop)
    title = ""
    if len(survivors) == 1:
        name = as_text(distinct_labels([survivors[0].name])[0])
        title = f"{name}: " * bool(name) + _tally(survivors[0].data)
    finish(ax, title, as_text(str(time_label)), f"Probability that {event}")
    if len(survivors) > 1:  # these labels are too long to lie among the bands
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", frameon=False)
    return ax
