"""Curves for a k-out-of-m system: its probabilities, and its least numbers of tests.

What a picture of a k-out-of-m system can show: the columns of `npi bounds`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import (
    Axis,
    AxisLike,
    as_axis,
    as_target_axis,
    as_values,
    either_axis,
    grid_axes,
)
from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import (
    as_count,
    as_flag,
    as_prior,
    as_target,
    cases_of,
    in_domain,
    required_of,
    show,
)
from npi_fast.core.results import BOUNDS, MEANINGS
from npi_fast.errors import TooLargeError
from npi_fast.plot.canvas import (
    SHADE,
    Axes,
    axes_or_new,
    finish,
    line_styles,
    settings_text,
    short_of_one,
    whole_ticks,
)
from npi_fast.voting import searches
from npi_fast.voting.comparisons import Prior, precise_probability
from npi_fast.voting.grids import grid

MOST_POINTS = 10**6
_NAMES = (*BOUNDS, "bayes", "plug_in")
_CONTRARIES = dict(zip(BOUNDS, reversed(BOUNDS), strict=True))


class Quantity(NamedTuple):
    name: str
    prior: Prior | None  # of bayes

    @property
    def of_failing(self) -> bool:
        return self.name.endswith("failure")

    @property
    def label(self) -> str:
        return self.name + (", prior ({:g}, {:g})".format(*self.prior) if self.prior else "")

    def over(self, axes: Mapping[str, Any], log: bool, contrary: bool = False) -> Floats:
        """On the grid of the axes, with NaN where it is undefined; or else one minus it."""
        if self.name in BOUNDS:
            return grid(**axes, bound=_CONTRARIES[self.name] if contrary else self.name, log=log)
        cells = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        valid = in_domain(cells)
        cases, values = cases_of({x: cells[x][valid] for x in axes}), np.full(valid.shape, np.nan)
        values[valid] = precise_probability(
            cases, self.prior, failure=contrary, log=log, strict=False
        )
        return values


def as_quantities(argument: str, names: Any, prior: Any) -> list[Quantity]:
    names = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not names or not all(isinstance(name, str) and name in _NAMES for name in names):
        raise ValueError(f"{argument} must be among {', '.join(_NAMES)}, not {show(names)}")
    shapes = as_prior(prior)
    return [Quantity(name, shapes if name == "bayes" else None) for name in dict.fromkeys(names)]


def axis_label(name: str) -> str:
    return MEANINGS[name].capitalize() + (f", {name}" if len(name) == 1 else "")


def sorted_values(axes: Mapping[str, Axis]) -> dict[str, NDArray[np.int64]]:
    points = math.prod(map(len, axes.values()))
    if not 0 < points <= MOST_POINTS:
        kind = TooLargeError if points else ValueError
        raise kind(f"a picture takes 1 to {MOST_POINTS:,} points, but these axes make {points:,}")
    return {name: np.unique(as_values(axis)) for name, axis in axes.items()}


def sorted_targets(p: Any) -> list[str]:
    return sorted(set(as_target_axis(p)), key=as_target)


_UNRESOLVED = 1e-12  # floats this close to 1 are too few to draw a curve with
_WIDE_FROM = 1000  # probabilities of failing this many times apart get a logarithmic axis
_MOST_IN_LEGEND = 12


def _is_wide(curves: Mapping[Quantity, Floats]) -> bool:
    positive = np.concatenate([curve[curve > 0] for curve in curves.values()])
    of_failing = all(quantity.of_failing for quantity in curves)
    return bool(of_failing and positive.size and positive.max() > _WIDE_FROM * positive.min())


def _height_label(quantities: Sequence[Quantity], log: bool) -> str:
    verbs = {"fails" if quantity.of_failing else "works" for quantity in quantities}
    event = f" that the system {verbs.pop()}" if len(verbs) == 1 else ""
    return f"{'Natural log of the probability' if log else 'Probability'}{event}"


def _draw_curves(ax: Axes, x: Any, curves: Mapping[Quantity, Floats], on_log_axis: bool) -> None:
    shown = {}
    styles = line_styles(max(int(np.isfinite(curve).sum()) for curve in curves.values()))
    for (quantity, curve), style in reversed([*zip(curves.items(), styles, strict=False)]):
        off_the_axis = curve == (0 if on_log_axis else -np.inf)
        note = f" (not drawn where {'0' if on_log_axis else '−∞'})" * bool(off_the_axis.any())
        shown[quantity.name] = np.where(off_the_axis, np.nan, curve)
        ax.plot(x, shown[quantity.name], label=quantity.label + note, **style)
    for low, high in (("lower", "upper"), ("lower_failure", "upper_failure")):
        if low in shown and high in shown:
            ax.fill_between(x, shown[low], shown[high], color=SHADE, linewidth=0)
    if on_log_axis:
        ax.set_yscale("log")


def band(
    *,
    n: AxisLike,
    m: AxisLike,
    s: AxisLike | None = None,
    failures: AxisLike | None = None,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    bounds: str | Sequence[str] = ("lower", "upper"),
    log: bool = False,
    prior: tuple[float, float] = (1, 1),
    ax: Axes | None = None,
) -> Axes:
    """The band between the lower and the upper probability, against the one axis that varies.

    Parameters
    ----------
    n, m, s, failures, k, spares
        As for `npi_fast.grid`, with more than one value on exactly one axis. So leave out k to
        draw against k, or s to draw against s.
    bounds : str or sequence of str
        The curves: any of the four bounds, "bayes" and "plug_in".
    log : bool
        Draw natural logarithms.
    prior : (float, float)
        For "bayes".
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
    quantities, log = as_quantities("bounds", bounds, prior), as_flag("log", log)
    values = sorted_values(axes)
    curves = {quantity: quantity.over(values, log).ravel() for quantity in quantities}
    if not in_domain(dict(zip(values, np.ix_(*values.values()), strict=True))).any():
        raise ValueError("no case is valid: s or failures must not exceed n, nor k or spares m")
    heights = np.concatenate([*curves.values()])
    if not np.isfinite(heights).any():
        raise ValueError("there is nothing to draw: every value is undefined or the logarithm of 0")
    ax = axes_or_new(ax)
    if not log and np.nanmin(heights) > 1 - _UNRESOLVED:
        below = {x: -x.over(values, log, contrary=True).ravel() for x in quantities}
        if any((curve < 0).any() for curve in below.values()):
            curves = below
            ax.yaxis.set_major_formatter(lambda height, _: short_of_one(-height))
    _draw_curves(ax, values.pop(varying[0]), curves, not log and _is_wide(curves))
    whole_ticks(ax.xaxis)
    title = settings_text({name: int(axis[0]) for name, axis in values.items()})
    return finish(ax, title, axis_label(varying[0]), _height_label(quantities, log))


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
    (sizes,) = sorted_values({"m": as_axis("m", m)}).values()
    name, axis = either_axis("k", k, "spares", spares, sizes)
    if len(axis) != 1:
        raise ValueError("give one value of k or of spares")
    fixed = {name: int(axis[0]), "failures": as_count("failures", failures)}
    sizes = sizes[sizes >= fixed[name]]
    needed = required_of({"m": sizes, **fixed})
    lines = {
        text: searches.min_tests(sizes, needed, text, failures=failures, unreachable=-1)
        for text in sorted_targets(p)
    }
    missed = [text for text, tests in lines.items() if (tests < 0).all()]
    lines = {text: tests for text, tests in reversed(lines.items()) if text not in missed}
    if not lines:
        raise ValueError(
            "there is nothing to draw: no m is large enough, or no target can be reached"
        )
    ax = axes_or_new(ax)
    named = np.linspace(0, len(lines) - 1, _MOST_IN_LEGEND).round()
    styles = line_styles(len(sizes))
    for number, (text, tests) in enumerate(lines.items()):
        faint = {"color": "0.8", "linewidth": 0.6, "marker": ".", "markersize": 2, "zorder": 1}
        style = {"label": f"p = {text}", **next(styles)} if number in named else faint
        ax.plot(sizes[tests >= 0], tests[tests >= 0], **style)
    reached = np.concatenate([tests[tests >= 0] for tests in lines.values()])
    if reached.max() >= 10 * reached.min() > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.yaxis.set_minor_formatter("")
    else:
        whole_ticks(ax.yaxis)
    whole_ticks(ax.xaxis)
    title = settings_text(fixed)
    if missed:
        title += f"\np = {missed[0]}{' and above' * (len(missed) > 1)} cannot be reached"
    return finish(ax, title, axis_label("m"), "Least number of tests, n")
