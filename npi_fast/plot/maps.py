"""Contours of a probability over the tests and the components of a k-out-of-m system."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import AxisLike, as_axis
from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_count, as_flag, as_target, target_text
from npi_fast.plot.canvas import Axes, axes_or_new, finish, settings_text, whole_ticks
from npi_fast.plot.voting import Quantity, as_quantities, axis_label, sorted_targets, sorted_values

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
    works: str
    fails: str


class _Surface(NamedTuple):
    quantity: Quantity
    fixed: dict[str, int]
    tests: NDArray[np.int64]
    sizes: NDArray[np.int64]
    heights: Floats

    @property
    def is_certain(self) -> bool:
        """With no failed test, some of the probabilities of working are 1 everywhere."""
        return bool(np.isinf(self.heights).all())

    def crossed_by(self, contours: Sequence[_Contour]) -> list[_Contour]:
        low, high = self.heights.min(), self.heights.max()
        return [contour for contour in contours if low < contour.height < high]


def _surface(quantity: Quantity, n: AxisLike, m: AxisLike, k: int, failures: int) -> _Surface:
    fixed = {"k": as_count("k", k), "failures": as_count("failures", failures)}
    tests, sizes = sorted_values({"n": as_axis("n", n), "m": as_axis("m", m)}).values()
    tests, sizes = tests[tests > fixed["failures"]], sizes[sizes >= fixed["k"]]
    if min(len(tests), len(sizes)) < 2 or not fixed["k"]:
        raise ValueError(
            "a map needs k > 0, two values of n above failures, and two of m from k on"
        )
    axes = {"n": tests, "failures": fixed["failures"], "m": sizes, "k": fixed["k"]}
    odds = (quantity.over(axes, True) - quantity.over(axes, True, contrary=True))[:, 0, :, 0]
    return _Surface(quantity, fixed, tests, sizes, -odds if quantity.of_failing else odds)


def _at_target(text: str) -> _Contour:
    p = as_target(text)
    if not 0 < p < 1:
        raise ValueError("a map needs contours p above 0 and below 1")
    height = math.log(p.numerator) - math.log(p.denominator - p.numerator)
    return _Contour(height, text, target_text(1 - p))


def _near(height: float, digits: int) -> _Contour:
    """Where the smaller of the two probabilities has so many digits. It may be past any float."""
    log_small = -float(np.logaddexp(0, abs(height))) / _LN10
    exponent = math.floor(log_small)
    mantissa = f"{10 ** (log_small - exponent):.{digits}g}" if digits else "1"
    if float(mantissa) == 10:
        mantissa, exponent = "1", exponent + 1
    small = f"{mantissa}e{exponent}"
    if exponent >= -4:
        return _at_target(target_text(1 - Fraction(small) if height > 0 else Fraction(small)))
    log = math.log(float(mantissa)) + exponent * _LN10
    odds = math.log1p(-math.exp(log)) - log
    return (
        _Contour(odds, f"1 − {small}", small)
        if height > 0
        else _Contour(-odds, small, f"1 − {small}")
    )


def _usual_contours(surface: _Surface) -> list[_Contour]:
    """The usual targets, unless the surface all but misses them; then round values across it."""
    contours = [_at_target(text) for text in sorted_targets(_TARGETS)]
    if len(surface.crossed_by(contours)) >= 2:
        return contours
    heights = np.linspace(surface.heights.min(), surface.heights.max(), 7)[1:-1].tolist()
    for digits in range(13):
        contours = sorted({_near(height, digits) for height in heights})
        if len(surface.crossed_by(contours)) == len(heights):
            break
    return contours


def _contour_text(contour: _Contour, of_failing: bool, log: bool) -> str:
    if not log:
        return contour.fails if of_failing else f"p = {contour.works}"
    logarithm = -np.logaddexp(0, contour.height if of_failing else -contour.height)
    smaller = contour.works if of_failing else contour.fails
    return f"{logarithm:.6g}" if logarithm < -1e-300 else f"-{smaller}"


def _innermost(contour: Any, surface: _Surface) -> Any:
    """The point farthest from the frame, which may cut off a label that is left to place itself."""
    points = contour.interpolated(8).vertices
    first, last = np.array([surface.sizes[[0, -1]], surface.tests[[0, -1]]]).T
    shares = (points - first) / (last - first)
    return points[np.minimum(shares, 1 - shares).min(axis=1).argmax()]


def _draw(surface: _Surface, contours: Sequence[_Contour], log: bool, ax: Axes) -> Axes:
    quantity, fixed, tests, sizes, heights = surface
    levels = sorted({contour.height for contour in contours})
    edges = [min(heights.min(), *levels) - 1, *levels, max(heights.max(), *levels) + 1]
    greys = [str(grey) for grey in np.linspace(0.72, 1, len(edges) - 1)]
    ax.contourf(sizes, tests, heights, edges, colors=greys)
    if crossed := surface.crossed_by(contours):
        texts = {x.height: _contour_text(x, quantity.of_failing, log) for x in crossed}
        style: dict[str, Any] = {"colors": "black", "linewidths": 1, "linestyles": "solid"}
        lines = ax.contour(sizes, tests, heights, sorted(texts), **style)
        places = [_innermost(path, surface) for path in lines.get_paths() if len(path)]
        ax.clabel(lines, fmt=texts, fontsize=9, manual=places)
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    title = f"{_TITLES[quantity.name]} for {settings_text(fixed)}"
    notes = [quantity.label.partition(", ")[2], "natural logarithms" * log]
    if any(notes):
        title += "\n" + "; ".join(filter(None, notes))
    return finish(ax, title, axis_label("m"), axis_label("n"))


def _certainty(quantity: Quantity, log: bool) -> str:
    value = ("−∞" if log else "0") if quantity.of_failing else ("0" if log else "1")
    return f"{'the logarithm of ' * log}{quantity.name} is {value} throughout"


def _nothing_to_map(surfaces: Sequence[_Surface], log: bool) -> ValueError:
    why = ", and ".join(_certainty(surface.quantity, log) for surface in surfaces)
    return ValueError(f"there are no contours to draw: with no failed test, {why}")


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
    """Tests against redundancy: the designs on and above the contour of p demonstrate p.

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
    surface = _surface(quantity, n, m, k, failures)
    if surface.is_certain:
        raise _nothing_to_map([surface], log)
    contours = _usual_contours(surface) if p is _TARGETS else [*map(_at_target, sorted_targets(p))]
    if not contours:
        raise ValueError("a map needs contours p above 0 and below 1")
    return _draw(surface, contours, log, axes_or_new(ax))


def side_by_side(names: Sequence[str], log: bool, prior: Any, figure: Any, **axes: Any) -> None:
    """Fill a figure with a map of each quantity. One that is certain gets a caption instead."""
    surfaces = [_surface(quantity, **axes) for quantity in as_quantities("bounds", names, prior)]
    drawn = [surface for surface in surfaces if not surface.is_certain]
    if not drawn:
        raise _nothing_to_map(surfaces, log)
    columns, rows = min(len(drawn), 2), (len(drawn) + 1) // 2
    figure.clear()
    figure.set_size_inches(figure.get_size_inches() * (columns, rows))
    for number, surface in enumerate(drawn, 1):
        _draw(surface, _usual_contours(surface), log, figure.add_subplot(rows, columns, number))
    if notes := [_certainty(surface.quantity, log) for surface in surfaces if surface.is_certain]:
        figure.supxlabel("; ".join(notes), fontsize=9)
