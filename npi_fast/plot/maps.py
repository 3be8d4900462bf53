"""Contour maps of a k-out-of-m system's probability, by number of tests n and of components m."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from npi_fast.arrays.axes import AxisLike, as_axis
from npi_fast.core.arguments import as_count, as_flag, as_target, target_text
from npi_fast.plot.canvas import Axes, axes_or_new, axis_label, finish, settings_text, whole_ticks
from npi_fast.plot.voting import PlotQuantity, as_quantities, sorted_targets, sorted_values

_TARGETS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
_LN10 = math.log(10)
_TITLES = {
    "lower": "Lower probability",
    "upper": "Upper probability",
    "lower_failure": "Lower probability of failing",
    "upper_failure": "Upper probability of failing",
    "bayes": "Bayesian probability",
    "plug_in": "Plug-in probability",
}


class _Contour(NamedTuple):
    height: float  # the log odds of working, in which the surface is nearly flat
    works: str  # its probability of working, as text
    fails: str


class _Surface:
    """The data of a contour map: the log odds of working, by tests n and components m."""

    def __init__(
        self, quantity: PlotQuantity, n: AxisLike, m: AxisLike, k: int, failures: int
    ) -> None:
        k, failures = as_count("k", k), as_count("failures", failures)
        tests, sizes = sorted_values({"n": as_axis("n", n), "m": as_axis("m", m)}).values()
        self.tests, self.sizes = tests[tests > failures], sizes[sizes >= k]
        if min(len(self.tests), len(self.sizes)) < 2 or not k:
            needs = "k > 0, two values of n above failures, and two of m from k on"
            raise ValueError(f"a map needs {needs}")
        axes = {"n": self.tests, "failures": failures, "m": self.sizes, "k": k}
        odds = quantity.on_grid(axes, True) - quantity.on_grid(axes, True, complement=True)
        self.heights = (-odds if quantity.of_failing else odds)[:, 0, :, 0]
        self.quantity, self.fixed = quantity, {"k": k, "failures": failures}
        # With no failed test, some of the probabilities of working are 1 everywhere.
        self.is_certain = bool(np.isinf(self.heights).all())

    def crossed_by(self, contours: Sequence[_Contour]) -> list[_Contour]:
        low, high = self.heights.min(), self.heights.max()
        return [contour for contour in contours if low < contour.height < high]


def _contour_at(p_text: str) -> _Contour:
    p = as_target(p_text)
    height = math.log(p.numerator) - math.log(p.denominator - p.numerator)
    return _Contour(height, p_text, target_text(1 - p))


def _round_contour(height: float, digits: int) -> _Contour:
    """A contour near the log odds `height`, with the smaller of p and 1 - p rounded to `digits`."""
    log_small = -float(np.logaddexp(0, abs(height))) / _LN10
    exponent = math.floor(log_small)
    mantissa = f"{10 ** (log_small - exponent):.{digits}g}" if digits else "1"
    if float(mantissa) == 10:
        mantissa, exponent = "1", exponent + 1
    small = f"{mantissa}e{exponent}"
    if exponent >= -4:
        return _contour_at(target_text(1 - Fraction(small) if height > 0 else Fraction(small)))
    log = math.log(float(mantissa)) + exponent * _LN10
    odds = math.log1p(-math.exp(log)) - log
    large = f"1 − {small}"
    return _Contour(odds, large, small) if height > 0 else _Contour(-odds, small, large)


def _default_contours(surface: _Surface) -> list[_Contour]:
    """Contour levels 0.5 to 0.999, or other round probabilities if under two of those appear."""
    contours = [_contour_at(text) for text in sorted_targets(_TARGETS)]
    if len(surface.crossed_by(contours)) >= 2:
        return contours
    heights = np.linspace(surface.heights.min(), surface.heights.max(), 7)[1:-1].tolist()
    for digits in range(13):
        contours = sorted({_round_contour(height, digits) for height in heights})
        if len(surface.crossed_by(contours)) == len(heights):
            break
    return contours


def _contour_text(contour: _Contour, of_failing: bool, log: bool) -> str:
    if not log:
        return contour.fails if of_failing else f"p = {contour.works}"
    logarithm = -np.logaddexp(0, contour.height if of_failing else -contour.height)
    smaller = contour.works if of_failing else contour.fails
    return f"{logarithm:.6g}" if logarithm < -1e-300 else f"-{smaller}"


def _draw(surface: _Surface, contours: Sequence[_Contour], log: bool, ax: Axes) -> Axes:
    quantity, heights, xy = surface.quantity, surface.heights, (surface.sizes, surface.tests)
    levels = sorted({contour.height for contour in contours})
    edges = [min(heights.min(), *levels) - 1, *levels, max(heights.max(), *levels) + 1]
    greys = [str(grey) for grey in np.linspace(0.72, 1, len(edges) - 1)]
    ax.contourf(*xy, heights, edges, colors=greys)
    if crossed := surface.crossed_by(contours):
        texts = {x.height: _contour_text(x, quantity.of_failing, log) for x in crossed}
        style: dict[str, Any] = {"colors": "black", "linewidths": 1, "linestyles": "solid"}
        lines = ax.contour(*xy, heights, sorted(texts), **style)
        first, last = np.array([axis[[0, -1]] for axis in xy]).T
        places = []  # each line's point farthest from the frame, where a label is not cut off
        for path in filter(len, lines.get_paths()):
            points = np.asarray(path.interpolated(8).vertices)
            shares = (points - first) / (last - first)
            places.append(points[np.minimum(shares, 1 - shares).min(axis=1).argmax()])
        ax.clabel(lines, fmt=texts, fontsize=9, manual=places)
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    title = f"{_TITLES[quantity.name]} for {settings_text(surface.fixed)}"
    notes = [quantity.label.partition(", ")[2], "natural logarithms" * log]
    if any(notes):
        title += "\n" + "; ".join(filter(None, notes))
    return finish(ax, title, axis_label("m"), axis_label("n"))


def _check_certain(surfaces: Sequence[_Surface], log: bool) -> list[str]:
    """A caption for each probability that is 0 or 1 all over its map; raise if all of them are."""
    notes = []
    for quantity in (surface.quantity for surface in surfaces if surface.is_certain):
        value = ("−∞" if log else "0") if quantity.of_failing else ("0" if log else "1")
        notes.append(f"{'the logarithm of ' * log}{quantity.name} is {value} throughout")
    if len(notes) == len(surfaces):
        why = ", and ".join(notes)
        raise ValueError(f"there are no contours to draw: with no failed test, {why}")
    return notes


def design_map(
    *,
    n: AxisLike,
    m: AxisLike,
    k: int,
    failures: int = 0,
    p: Any = _TARGETS,
    bound: str = "lower",
    log: bool = False,
    prior: tuple[float, float] = (1, 1),
    ax: Axes | None = None,
) -> Axes:
    """Plot contours of a k-out-of-m system's probability of working, over m and n (tests).

    At any (m, n) on or above the contour p, that probability is at least p.

    Parameters
    ----------
    n, m : range or sequence
        At least two numbers of tests, and two of components from k on.
    k, failures : int
    p : sequence of targets
        The contours, as probabilities of working, each above 0 and below 1. If fewer than two of
        the default ones cross the map, others take their place.
    bound : str
        One of the four bounds, "bayes" or "plug_in". A probability of failing is marked 1 - p.
    log : bool
        Mark the contours with natural logarithms.
    prior : (float, float)
        For "bayes".
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> npi.plot.design_map(n=range(1, 101), m=range(8, 16), k=8).get_title()
    'Lower probability for k = 8, failures = 0'
    """
    (quantity,), log = as_quantities("bound", [bound], prior), as_flag("log", log)
    surface = _Surface(quantity, n, m, k, failures)
    _check_certain([surface], log)
    targets = sorted_targets(p)
    if not targets or not all(0 < as_target(text) < 1 for text in targets):
        raise ValueError("a map needs contours p above 0 and below 1")
    contours = _default_contours(surface) if p is _TARGETS else [*map(_contour_at, targets)]
    return _draw(surface, contours, log, axes_or_new(ax))


def side_by_side(names: Sequence[str], log: bool, prior: Any, figure: Any, **axes: Any) -> None:
    """Fill a figure with a contour map over n and m for each named probability, such as "lower".
    A probability that is 0 everywhere, or 1 everywhere, gets a caption in place of a map."""
    surfaces = [_Surface(quantity, **axes) for quantity in as_quantities("bounds", names, prior)]
    notes, drawn = _check_certain(surfaces, log), [x for x in surfaces if not x.is_certain]
    columns, rows = min(len(drawn), 2), (len(drawn) + 1) // 2
    figure.clear()
    figure.set_size_inches(figure.get_size_inches() * (columns, rows))
    for number, surface in enumerate(drawn, 1):
        _draw(surface, _default_contours(surface), log, figure.add_subplot(rows, columns, number))
    if notes:
        figure.supxlabel("; ".join(notes), fontsize=9)
