"""Pictures of a k-out-of-m system."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import as_count, as_target, required_of
from npi_fast.errors import TooLargeError
from npi_fast.plot.canvas import (
    SHADE,
    Axes,
    axes_or_new,
    finish,
    line_styles,
    settings_text,
    whole_ticks,
)
from npi_fast.results import MEANINGS
from npi_fast.voting import searches
from npi_fast.voting.axes import (
    Axis,
    AxisLike,
    as_axis,
    as_target_axis,
    as_values,
    either_axis,
    grid_axes,
)
from npi_fast.voting.grids import grid

MOST_POINTS = 10**6
_TARGETS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999)


def _label(name: str) -> str:
    return MEANINGS[name].capitalize() + (f", {name}" if len(name) == 1 else "")


def _sorted_values(axes: Mapping[str, Axis]) -> dict[str, NDArray[np.int64]]:
    points = math.prod(map(len, axes.values()))
    if not 0 < points <= MOST_POINTS:
        kind = TooLargeError if points else ValueError
        raise kind(f"a picture takes 1 to {MOST_POINTS:,} points, but these axes make {points:,}")
    return {name: np.unique(as_values(axis)) for name, axis in axes.items()}


def _targets(p: Any) -> list[str]:
    return sorted(set(as_target_axis(p)), key=as_target)


def band(
    *,
    n: AxisLike,
    m: AxisLike,
    s: AxisLike | None = None,
    failures: AxisLike | None = None,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The band between the lower and the upper probability, against the one axis that varies.

    Parameters
    ----------
    n, m, s, failures, k, spares
        As for `npi_fast.grid`, with more than one value on exactly one axis. So leave out k to
        draw against k, or s to draw against s.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> npi.plot.band(n=20, s=18, m=10).get_xlabel()
    'Components needed, k'
    """
    axes = grid_axes(n, s, failures, m, k, spares)
    varying = [name for name, axis in axes.items() if len(axis) > 1]
    if len(varying) != 1:
        raise ValueError(
            f"a band needs exactly one axis that varies, but has {', '.join(varying) or 'none'}"
        )
    values: dict[str, Any] = _sorted_values(axes)
    lower, upper = (grid(**values, bound=bound).ravel() for bound in ("lower", "upper"))
    if np.isnan(lower).all():
        raise ValueError("no case is valid: s or failures must not exceed n, nor k or spares m")
    x, ax = values.pop(varying[0]), axes_or_new(ax)
    low_style, high_style = islice(line_styles(len(x)), 2)
    ax.fill_between(x, lower, upper, color=SHADE, linewidth=0)
    ax.plot(x, upper, label="upper", **high_style)
    ax.plot(x, lower, label="lower", **low_style)
    whole_ticks(ax.xaxis)
    title = settings_text({name: int(axis[0]) for name, axis in values.items()})
    return finish(ax, title, _label(varying[0]), "Probability that the system works")


def design_map(
    *,
    n: AxisLike,
    m: AxisLike,
    k: int,
    failures: int = 0,
    p: Any = _TARGETS,
    ax: Axes | None = None,
) -> Axes:
    """Tests against redundancy: the designs on and above the contour of p demonstrate p.

    Parameters
    ----------
    n, m : range or sequence
        At least two numbers of tests, and two of components from k on.
    k, failures : int
    p : sequence of targets
        The contours, each above 0 and below 1.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> npi.plot.design_map(n=range(1, 101), m=range(8, 16), k=8).get_title()
    'Lower probability for k = 8, failures = 0'
    """
    fixed = {"k": as_count("k", k), "failures": as_count("failures", failures)}
    tests, sizes = _sorted_values({"n": as_axis("n", n), "m": as_axis("m", m)}).values()
    tests, sizes = tests[tests > fixed["failures"]], sizes[sizes >= fixed["k"]]
    if min(len(tests), len(sizes)) < 2 or not fixed["k"]:
        raise ValueError(
            "a map needs k > 0, two values of n above failures, and two of m from k on"
        )
    levels = {text: as_target(text) for text in _targets(p)}
    if not levels or not all(0 < target < 1 for target in levels.values()):
        raise ValueError("a map needs contours p above 0 and below 1")
    # Contours are interpolated in nines, -log10(1 - L), where the surface is nearly flat.
    logs = grid(n=tests, m=sizes, k=k, failures=failures, bound="upper_failure", log=True)
    nines = logs[:, 0, :, 0] / -math.log(10)
    heights = {
        math.log10(x.denominator) - math.log10(x.denominator - x.numerator): text
        for text, x in levels.items()
    }
    ax = axes_or_new(ax)
    edges = [-1, *heights, max(nines.max(), *heights) + 1]
    ax.contourf(
        sizes,
        tests,
        nines,
        edges,
        colors=[str(grey) for grey in np.linspace(0.72, 1, len(edges) - 1)],
    )
    if crossed := [height for height in heights if nines.min() < height < nines.max()]:
        lines = ax.contour(sizes, tests, nines, crossed, colors="black", linewidths=1)
        ax.clabel(
            lines, fmt={height: f"p = {text}" for height, text in heights.items()}, fontsize=9
        )
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    return finish(ax, f"Lower probability for {settings_text(fixed)}", _label("m"), _label("n"))


def min_tests(
    *,
    m: AxisLike,
    p: Any | Sequence[Any],
    k: int | None = None,
    spares: int | None = None,
    failures: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The least number of tests against m, with a line for each target that can be reached.

    Parameters
    ----------
    m : range or sequence
    p : a target or a sequence of them
    k, spares : int
        Give one of the two.
    failures : int
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> len(npi.plot.min_tests(m=range(8, 13), k=8, p=[0.9, 0.99]).lines)
    2
    """
    (sizes,) = _sorted_values({"m": as_axis("m", m)}).values()
    name, axis = either_axis("k", k, "spares", spares, sizes)
    if len(axis) != 1:
        raise ValueError("give one value of k or of spares")
    fixed = {name: int(axis[0]), "failures": as_count("failures", failures)}
    sizes = sizes[sizes >= fixed[name]]
    needed = required_of({"m": sizes, **fixed})
    lines = {
        text: searches.min_tests(sizes, needed, text, failures=failures, unreachable=-1)
        for text in _targets(p)
    }
    lines = {text: tests for text, tests in reversed(lines.items()) if (tests >= 0).any()}
    if not lines:
        raise ValueError(
            "there is nothing to draw: no m is large enough, or no target can be reached"
        )
    ax = axes_or_new(ax)
    for (text, tests), style in zip(lines.items(), line_styles(len(sizes)), strict=False):
        ax.plot(sizes[tests >= 0], tests[tests >= 0], label=f"p = {text}", **style)
    if min(line[line >= 0].min() for line in lines.values()) > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,.0f}")
    whole_ticks(ax.xaxis)
    return finish(ax, settings_text(fixed), _label("m"), "Least number of tests, n")
