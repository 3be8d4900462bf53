"""Curves for a k-out-of-m system: its probabilities, and its least numbers of tests."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays import axes as array_axes
from npi_fast.arrays.axes import Axis, AxisLike
from npi_fast.arrays.checked import Floats
from npi_fast.core import arguments
from npi_fast.core.arguments import show
from npi_fast.core.results import BOUNDS
from npi_fast.errors import TooLargeError
from npi_fast.plot import canvas
from npi_fast.plot.canvas import Axes
from npi_fast.voting import searches
from npi_fast.voting.comparisons import Prior, precise_probability
from npi_fast.voting.grids import grid

_MOST_POINTS = 10**6
_NAMES = (*BOUNDS, "bayes", "plug_in")
_COMPLEMENTS = dict(zip(BOUNDS, reversed(BOUNDS), strict=True))
_UNRESOLVED = 1e-12  # floats this close to 1 are too few to draw a curve with
_WIDE_FROM = 1000  # probabilities of failing this many times apart get a logarithmic axis
_MOST_IN_LEGEND = 12  # further lines are faint
_FAINT = {"color": "0.8", "linewidth": 0.6, "marker": ".", "markersize": 2, "zorder": 1}


class PlotQuantity(NamedTuple):
    """One probability of a k-out-of-m system to draw: one of the four bounds, bayes or plug_in."""

    name: str
    prior: Prior | None  # of bayes

    @property
    def of_failing(self) -> bool:
        return self.name.endswith("failure")

    @property
    def label(self) -> str:
        return self.name + (", prior ({:g}, {:g})".format(*self.prior) if self.prior else "")

    def on_grid(self, axes: Mapping[str, Any], log: bool, complement: bool = False) -> Floats:
        """The probability (1 minus it if `complement`) by n, s, m and k; NaN where undefined."""
        if self.name in BOUNDS:
            return grid(**axes, bound=_COMPLEMENTS[self.name] if complement else self.name, log=log)
        cells = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        valid = arguments.in_domain(cells)
        cases = arguments.cases_of({x: cells[x][valid] for x in axes})
        values = np.full(valid.shape, np.nan)
        options = {"failure": complement, "log": log, "strict": False}
        values[valid] = precise_probability(cases, self.prior, **options)
        return values


def as_quantities(argument: str, names: Any, prior: Any) -> list[PlotQuantity]:
    """The distinct probabilities to plot, from names like "lower". Errors cite `argument`."""
    names = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not names or not all(isinstance(name, str) and name in _NAMES for name in names):
        raise ValueError(f"{argument} must be among {', '.join(_NAMES)}, not {show(names)}")
    shapes = arguments.as_prior(prior)
    return [PlotQuantity(x, shapes if x == "bayes" else None) for x in dict.fromkeys(names)]


def sorted_values(axes: Mapping[str, Axis]) -> dict[str, NDArray[np.int64]]:
    """Each axis's distinct values in order. Too many points for a picture, or none, are refused."""
    points = math.prod(map(len, axes.values()))
    if not 0 < points <= _MOST_POINTS:
        error = TooLargeError if points else ValueError
        raise error(f"a picture takes 1 to {_MOST_POINTS:,} points, but these axes make {points:,}")
    return {name: np.unique(array_axes.as_values(axis)) for name, axis in axes.items()}


def sorted_targets(p: Any) -> list[str]:
    return sorted(set(array_axes.as_target_axis(p)), key=arguments.as_target)


def _draw_curves(ax: Axes, x: Any, curves: Mapping[PlotQuantity, Floats], log: bool) -> None:
    """Draw probabilities against x, and shade between each lower and upper bound."""
    shown, positive = {}, np.concatenate([curve[curve > 0] for curve in curves.values()])
    is_wide = positive.size and positive.max() > _WIDE_FROM * positive.min()
    on_log_axis = is_wide and not log and all(quantity.of_failing for quantity in curves)
    styles = canvas.line_styles(max(int(np.isfinite(curve).sum()) for curve in curves.values()))
    for (quantity, curve), style in reversed([*zip(curves.items(), styles, strict=False)]):
        off_the_axis = curve == (0 if on_log_axis else -np.inf)
        note = f" (not drawn where {'0' if on_log_axis else '−∞'})" * bool(off_the_axis.any())
        shown[quantity.name] = np.where(off_the_axis, np.nan, curve)
        ax.plot(x, shown[quantity.name], label=quantity.label + note, **style)
    for low, high in (("lower", "upper"), ("lower_failure", "upper_failure")):
        if low in shown and high in shown:
            ax.fill_between(x, shown[low], shown[high], color=canvas.SHADE, linewidth=0)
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
    """Plot the lower and upper probability of a k-out-of-m system, against the count that varies.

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
    axes = array_axes.grid_axes(n, s, failures, m, k, spares)
    varying = [name for name, axis in axes.items() if len(axis) > 1]
    if len(varying) != 1:
        found = ", ".join(varying) or "none"
        raise ValueError(f"a band needs exactly one axis that varies, but has {found}")
    quantities, log = as_quantities("bounds", bounds, prior), arguments.as_flag("log", log)
    values = sorted_values(axes)
    curves = {quantity: quantity.on_grid(values, log).ravel() for quantity in quantities}
    if not arguments.in_domain(dict(zip(values, np.ix_(*values.values()), strict=True))).any():
        raise ValueError("no case is valid: s or failures must not exceed n, nor k or spares m")
    heights = np.concatenate([*curves.values()])
    if not np.isfinite(heights).any():
        raise ValueError("there is nothing to draw: every value is undefined or the logarithm of 0")
    ax = canvas.axes_or_new(ax)
    if not log and np.nanmin(heights) > 1 - _UNRESOLVED:
        below = {x: -x.on_grid(values, log, complement=True).ravel() for x in quantities}
        if any((curve < 0).any() for curve in below.values()):
            curves = below
            canvas.label_from_one(ax)
    _draw_curves(ax, values.pop(varying[0]), curves, log)
    canvas.whole_ticks(ax.xaxis)
    title = canvas.settings_text({name: int(axis[0]) for name, axis in values.items()})
    verbs = {"fails" if quantity.of_failing else "works" for quantity in quantities}
    event = f" that the system {verbs.pop()}" if len(verbs) == 1 else ""
    label = f"{'Natural log of the probability' if log else 'Probability'}{event}"
    return canvas.finish(ax, title, canvas.axis_label(varying[0]), label)


def min_tests(
    *,
    m: AxisLike,
    p: Any | Sequence[Any],
    k: int | None = None,
    spares: int | None = None,
    failures: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot against m the fewest tests for a lower probability p, with a line per reachable p.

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
    (sizes,) = sorted_values({"m": array_axes.as_axis("m", m)}).values()
    name, axis = array_axes.either_axis("k", k, "spares", spares, sizes)
    if len(axis) != 1:
        raise ValueError("give one value of k or of spares")
    fixed = {name: int(axis[0]), "failures": arguments.as_count("failures", failures)}
    sizes = sizes[sizes >= fixed[name]]
    needed = arguments.required_of({"m": sizes, **fixed})
    lines = {
        text: searches.min_tests(sizes, needed, text, failures=failures, unreachable=-1)
        for text in sorted_targets(p)
    }
    missed = [text for text, tests in lines.items() if (tests < 0).all()]
    lines = {text: tests for text, tests in reversed(lines.items()) if text not in missed}
    if not lines:
        why = "no m is large enough, or no target can be reached"
        raise ValueError(f"there is nothing to draw: {why}")
    ax = canvas.axes_or_new(ax)
    named = np.linspace(0, len(lines) - 1, _MOST_IN_LEGEND).round()
    styles = canvas.line_styles(len(sizes))
    for number, (text, tests) in enumerate(lines.items()):
        style = {"label": f"p = {text}", **next(styles)} if number in named else _FAINT
        ax.plot(sizes[tests >= 0], tests[tests >= 0], **style)
    reached = np.concatenate([tests[tests >= 0] for tests in lines.values()])
    if reached.max() >= 10 * reached.min() > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.yaxis.set_minor_formatter("")
    else:
        canvas.whole_ticks(ax.yaxis)
    canvas.whole_ticks(ax.xaxis)
    title = canvas.settings_text(fixed)
    if missed:
        title += f"\np = {missed[0]}{' and above' * (len(missed) > 1)} cannot be reached"
    return canvas.finish(ax, title, canvas.axis_label("m"), "Least number of tests, n")
