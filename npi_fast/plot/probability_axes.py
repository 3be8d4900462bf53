"""Axes of probabilities whose ticks can be read, however near to 0 or 1 the values lie.

Each tick is labelled with its whole value, never as an offset from a number in the corner. A
*decade* is log10 of a probability's distance from the nearer end, 0 or 1.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from npi_fast.arrays.checked import Floats
from npi_fast.plot.canvas import Axes, label_from_one, short_of_one

_LN10 = math.log(10)
_NEAR_END = -2  # values below this decade lie too near 0 or 1 for the usual ticks
_PLAIN = -4  # from this decade on a tick is written without an exponent
_LEAST_DECADE = -250  # matplotlib takes limits much nearer to each other as equal
_LEAST_DECADE_OF_FLOATS_NEAR_ONE = -12
# Distances that are this many decades, or this many times, apart get a logarithmic axis.
_X_WIDE_DECADES, _Y_WIDE_RATIO = 2, 30
_X_MARGIN, Y_MARGIN = 0.05, 0.04
_X_LETTERS, _Y_TICKS = 60, 7  # that fit along an axis


def _tick_text(digits: Decimal, decade: int, near_one: bool) -> str:
    """The label of the probability whose distance from 0, or from 1, is digits · 10^decade."""
    if decade >= _PLAIN or not digits:
        distance = digits.scaleb(decade) if digits else digits
        return f"{(1 - distance if near_one else distance).normalize():f}"
    return f"{'1 − ' * near_one}{digits.normalize():f}e{decade}"


def _with_margin(ends: Floats, margin: float) -> Floats:
    return np.asarray(ends + margin * np.ptp(ends) * np.array([-1, 1]))


def set_y_near_one(ax: Axes, heights: Floats) -> None:
    """Scale and label a vertical axis of `heights`, probabilities minus 1, once all is drawn."""
    distances = -heights[heights < 0]
    if not distances.size or distances.max() < 10.0**_LEAST_DECADE:
        ax.set_ylim(-1 - Y_MARGIN, Y_MARGIN)
        ax.set_yticks([-1, 0], ["0", "1"])
        return
    if distances.max() <= _Y_WIDE_RATIO * distances.min() and distances.max() < 0.5:
        label_from_one(ax)
        return
    far = math.ceil(math.log10(distances.max()))
    near = max(math.floor(math.log10(distances.min())), _LEAST_DECADE)
    step = max(math.ceil((far - near) / _Y_TICKS), 1)
    # The inverse hyperbolic sine is a logarithm that reaches 0, at about a tick past the nearest.
    unit = 2 * 10.0 ** (near - 0.6 * step)
    functions = (lambda y: np.arcsinh(y / unit)), (lambda y: np.sinh(y) * unit)
    ax.set_yscale("function", functions=functions)
    ticks = {
        -(10.0**x): _tick_text(Decimal(1), x, True) if x >= _PLAIN else short_of_one(10.0**x)
        for x in range(far, near - 1, -step)
    }
    ticks |= {0.0: "1"} if heights.max() > -(10.0**near) else {}
    ax.set_yticks([*ticks], [*ticks.values()])
    ends = np.array([-(10.0**far), max(*ticks, heights.max())])
    ax.set_ylim(*np.sinh(_with_margin(np.arcsinh(ends / unit), Y_MARGIN)) * unit)


class Probabilities(NamedTuple):
    """Probabilities p, with log p and log(1 - p), which keep their digits near 0 and 1."""

    values: Floats
    logs: Floats
    complement_logs: Floats


def probability_text(value: float, log: float, complement_log: float) -> str:
    """A probability as text: to four digits, or near 1 as its distance from 1, to three."""
    start, digits = "", 4
    if value > 0.999 and complement_log > -math.inf:
        start, digits, log = "1 − ", 3, complement_log
    if log > -700 or log == -math.inf:
        return f"{start}{math.exp(log):.{digits}g}"
    exponent = math.floor(log / _LN10)  # too small for a float
    return f"{start}{math.exp(log - exponent * _LN10):.{digits}g}e{exponent}"


class ProbabilityAxis:
    """A plot's x axis for the probabilities `shown`, readable however near they are to 0 or 1.

    The probabilities `main` decide the scale. It is logarithmic if their distances from 0 (or 1)
    vary over 100-fold, and either the axis lies near that end or `always_wide` is set.
    """

    def __init__(self, shown: Probabilities, main: Probabilities, always_wide: bool) -> None:
        self._near_one = bool(main.logs.min() > math.log1p(-(10.0**_NEAR_END)))
        self._sign = -1 if self._near_one else 1
        decades, inner = self._decades(shown), self._decades(main)
        self._reaches_end = bool(decades.min() == -math.inf)
        decades, inner = decades[decades > -math.inf], inner[inner > -math.inf]
        span = (decades.min(), decades.max()) if decades.size else (0, 0)
        self._least, self._most = map(float, span)
        self._is_near_end = bool(self._most < _NEAR_END) or self._near_one
        wide = inner.size > 0 and np.ptp(inner) > _X_WIDE_DECADES
        self._logarithmic = bool(wide and (self._is_near_end or always_wide))
        self._unit = math.floor(self._most)  # the decade in which a linear axis is measured
        # A logarithmic axis has the end itself a little past the nearest value.
        self._end = self._least - max(0.12 * (self._most - self._least), 0.5)
        least = _LEAST_DECADE_OF_FLOATS_NEAR_ONE if self._near_one else _LEAST_DECADE
        finest = min(self._least, self._end + 2) if self._logarithmic else self._most
        self._resolved = finest > least  # whether floats tell points apart; if not, rescale them

    def _decades(self, points: Probabilities) -> Floats:
        return (points.complement_logs if self._near_one else points.logs) / _LN10

    def _at(self, decades: Floats) -> Probabilities:
        """The probabilities at a distance of 10^decades from 0, or from 1 if the axis is near 1."""
        logs = decades * _LN10
        with np.errstate(divide="ignore", under="ignore"):
            near, far = np.exp(logs), -np.expm1(logs)
            others = np.where(near < 0.5, np.log1p(-near), np.log(far))
        if self._near_one:
            return Probabilities(far, others, logs)
        return Probabilities(near, logs, others)

    def _linear_span(self) -> tuple[float, float]:
        """The least and greatest distance of the shown probabilities from 0 (from 1 if near 1),
        both divided by the power of ten that puts the greatest between 1 and 10."""
        least = 0.0 if self._reaches_end else 10.0 ** (self._least - self._unit)
        return least, 10.0 ** (self._most - self._unit)

    def evenly_spaced(self, count: int) -> Probabilities:
        if self._logarithmic:
            return self._at(np.linspace(self._least, self._most, count))
        with np.errstate(divide="ignore"):
            decades = np.log10(np.linspace(*self._linear_span(), count)) + self._unit
        return self._at(np.minimum(decades, 0.0))

    def positions(self, points: Probabilities) -> Floats:
        """The x coordinates at which to draw these probabilities."""
        if self._resolved:
            return points.values
        if self._logarithmic:
            return np.asarray(self._sign * np.maximum(self._decades(points), self._end))
        with np.errstate(under="ignore"):
            return np.asarray(self._sign * 10.0 ** (self._decades(points) - self._unit))

    def _ticks(self, count: int) -> list[tuple[Decimal, int]]:
        """About `count` ticks, each (d, e) for the probability d · 10^e away from 0 or 1."""
        if self._logarithmic:
            locator = MaxNLocator(count, integer=True, steps=[1, 2, 3, 5, 10])
            decades = locator.tick_values(self._least, self._most)
            ticks = [(Decimal(1), int(x)) for x in decades if self._least <= x <= self._most]
            return [(Decimal(0), 0), *ticks] if self._reaches_end else ticks
        least, most = self._linear_span()
        margin = _X_MARGIN * (most - least if most - least > 1e-11 * most else most)
        low, high = max(least - margin, 0), min(most + margin, 10.0 ** min(-self._unit, 2))
        digits = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [(Decimal(f"{x:.13f}"), self._unit) for x in digits if low <= x <= high]

    def _set_log_scale(self, ax: Axes) -> None:
        """Scale the x axis as log(distance from 0 or 1 + a small constant), so distance 0 fits."""
        start, sign, floor = float(self._near_one), self._sign, 10.0**self._end

        def forward(values: ArrayLike) -> Floats:
            distances = sign * (np.asarray(values) - start) + floor
            return np.asarray(sign * np.log10(np.maximum(distances, 1e-300)))

        def inverse(positions: ArrayLike) -> Floats:
            return np.asarray(start + sign * (10.0 ** (sign * np.asarray(positions)) - floor))

        ax.set_xscale("function", functions=(forward, inverse))
        ends = np.array([self._end if self._reaches_end else self._least, self._most])
        ax.set_xlim(*sorted(inverse(sign * _with_margin(ends, _X_MARGIN))))

    def set_scale(self, ax: Axes) -> None:
        """Set the horizontal scale and ticks of `ax`, once all is drawn."""
        if self._logarithmic and self._resolved:
            if not (self._near_one or self._reaches_end):
                ax.set_xscale("log")
                return
            self._set_log_scale(ax)
        least, most = self._linear_span()
        if not (self._is_near_end or self._logarithmic) and most - least > 0.01 * most:
            return
        for count in range(8, 1, -1):
            ticks = self._ticks(count)
            labels = [_tick_text(*tick, self._near_one) for tick in ticks]
            if len(ticks) * (max(map(len, labels), default=0) + 2) <= _X_LETTERS:
                break
        decades = [math.log10(digits) + decade if digits else -math.inf for digits, decade in ticks]
        positions = self.positions(self._at(np.array(decades)))
        if not self._logarithmic and most - least <= 1e-11 * most:
            ax.set_xlim(positions.min(), positions.max())
        ax.set_xticks(positions[:: self._sign], labels[:: self._sign])
