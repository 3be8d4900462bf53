"""A horizontal axis of probabilities whose ticks can be read, however near 0 or 1 they crowd.

Each tick is labelled with its whole value, never as an offset from a number in the corner. Points
are placed at their probabilities, unless floats cannot tell those apart.

A vertical axis for probabilities near 1, whose lines hold the probability minus 1.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from npi_fast.arrays.checked import Floats
from npi_fast.plot.canvas import Axes, short_of_one

_WIDE_NEAR_ONE = 30  # distances from 1 that are this many times apart get a logarithmic axis
_LEAST_DECADE = -250  # matplotlib takes limits much nearer to each other as equal
_MOST_TICKS = 7
_PLAIN_NEAR_ONE = -4  # from this decade on a tick is written without an exponent
_MARGIN_NEAR_ONE = 0.04


def _label(decade: int) -> str:
    return f"{1 - 10.0**decade:g}" if decade >= _PLAIN_NEAR_ONE else short_of_one(10.0**decade)


def mark_near_one(ax: Axes, heights: Floats) -> None:
    """Set the scale and the ticks for these heights, once all is drawn."""
    distances = -heights[heights < 0]
    if not distances.size or distances.max() < 10.0**_LEAST_DECADE:
        ax.set_ylim(-1 - _MARGIN_NEAR_ONE, _MARGIN_NEAR_ONE)
        ax.set_yticks([-1, 0], ["0", "1"])
        return
    if distances.max() <= _WIDE_NEAR_ONE * distances.min() and distances.max() < 0.5:
        ax.yaxis.set_major_formatter(lambda height, _: short_of_one(-height))
        return
    far = math.ceil(math.log10(distances.max()))
    near = max(math.floor(math.log10(distances.min())), _LEAST_DECADE)
    step = max(math.ceil((far - near) / _MOST_TICKS), 1)
    # The inverse hyperbolic sine is a logarithm that reaches 0, at about a tick past the nearest.
    unit = 2 * 10.0 ** (near - 0.6 * step)
    ax.set_yscale(
        "function", functions=(lambda y: np.arcsinh(y / unit), lambda y: np.sinh(y) * unit)
    )
    ticks = {-(10.0**decade): _label(decade) for decade in range(far, near - 1, -step)}
    ticks |= {0.0: "1"} if heights.max() > -(10.0**near) else {}
    ax.set_yticks([*ticks], [*ticks.values()])
    ends = np.arcsinh(np.array([-(10.0**far), max(*ticks, heights.max())]) / unit)
    ax.set_ylim(*np.sinh(ends + _MARGIN_NEAR_ONE * np.ptp(ends) * np.array([-1, 1])) * unit)


_LN10 = math.log(10)
# All of these are in decades of the distance from the nearer end, 0 or 1.
_CROWDED = -2
_WIDE = 2  # values this far apart get a logarithmic axis
_PLAIN = -4  # from here on a tick is written without an exponent
_RESOLVED = {False: -250, True: -12}  # by floats, near 0 and near 1
_LETTERS = 60  # that fit along an axis
_MARGIN = 0.05


class Chances(NamedTuple):
    """Probabilities, with the logs of them and of their complements, which lose no digits."""

    values: Floats
    logs: Floats
    complements: Floats

    @classmethod
    def of(cls, values: Floats) -> "Chances":
        with np.errstate(divide="ignore"):
            return cls(values, np.log(values), np.log1p(-values))

    def texts(self) -> list[str]:
        """Four digits of each, or three of its distance from 1."""
        return [
            f"1 − {_rounded(complement, 3)}"
            if value > 0.999 and complement > -math.inf
            else _rounded(log, 4)
            for value, log, complement in zip(*self, strict=True)
        ]


def _rounded(log: float, digits: int) -> str:
    if log > -700 or log == -math.inf:
        return f"{math.exp(log):.{digits}g}"
    exponent = math.floor(log / _LN10)
    return f"{math.exp(log - exponent * _LN10):.{digits}g}e{exponent}"


class ProbabilityAxis:
    """It spans `shown`. The spread of `main` decides whether it is logarithmic.

    That needs values that crowd at an end too, unless `always_wide` is set.
    """

    def __init__(self, shown: Chances, main: Chances, always_wide: bool = False) -> None:
        self._near_one = bool(main.logs.min() > math.log1p(-(10.0**_CROWDED)))
        self._sign = -1 if self._near_one else 1
        decades, inner = self._decades(shown), self._decades(main)
        self._reaches_end = bool(decades.min() == -math.inf)
        decades, inner = decades[decades > -math.inf], inner[inner > -math.inf]
        self._least, self._most = map(
            float, (decades.min(), decades.max()) if decades.size else (0, 0)
        )
        self._crowded = bool(self._most < _CROWDED) or self._near_one
        wide = inner.size > 0 and np.ptp(inner) > _WIDE
        self._logarithmic = bool(wide and (self._crowded or always_wide))
        finest = self._least if self._logarithmic else self._most
        self._resolved = bool(finest > _RESOLVED[self._near_one])
        self._unit = math.floor(self._most)  # the decade in which a linear axis is measured
        # A logarithmic axis has the end itself a little past the nearest value.
        self._end = self._least - max(0.12 * (self._most - self._least), 0.5)
        self._resolved &= not self._logarithmic or self._end > _RESOLVED[self._near_one] - 2

    def _decades(self, chances: Chances) -> Floats:
        return (chances.complements if self._near_one else chances.logs) / _LN10

    def _at(self, decades: Floats) -> Chances:
        logs = decades * _LN10
        with np.errstate(divide="ignore", under="ignore"):
            near, far = np.exp(logs), -np.expm1(logs)
            others = np.where(near < 0.5, np.log1p(-near), np.log(far))
        return Chances(far, others, logs) if self._near_one else Chances(near, logs, others)

    def _linear_span(self) -> tuple[float, float]:
        least = 0.0 if self._reaches_end else 10.0 ** (self._least - self._unit)
        return least, 10.0 ** (self._most - self._unit)

    def evenly_spread(self, count: int) -> Chances:
        if self._logarithmic:
            return self._at(np.linspace(self._least, self._most, count))
        with np.errstate(divide="ignore"):
            decades = np.log10(np.linspace(*self._linear_span(), count)) + self._unit
        return self._at(np.minimum(decades, 0.0))

    def places(self, chances: Chances) -> Floats:
        """The coordinates at which to draw."""
        if self._resolved:
            return chances.values
        if self._logarithmic:
            return np.asarray(self._sign * np.maximum(self._decades(chances), self._end))
        with np.errstate(under="ignore"):
            return np.asarray(self._sign * 10.0 ** (self._decades(chances) - self._unit))

    def _label(self, digits: Decimal, decade: int) -> str:
        """Of the point whose distance from the end is digits · 10^decade."""
        if decade >= _PLAIN or not digits:
            distance = digits.scaleb(decade) if digits else digits
            return f"{(1 - distance if self._near_one else distance).normalize():f}"
        return f"{'1 − ' * self._near_one}{digits.normalize():f}e{decade}"

    def _ticks(self, count: int) -> list[tuple[Decimal, int]]:
        if self._logarithmic:
            locator = MaxNLocator(count, integer=True, steps=[1, 2, 3, 5, 10])
            decades = locator.tick_values(self._least, self._most)
            ticks = [(Decimal(1), int(x)) for x in decades if self._least <= x <= self._most]
            return [(Decimal(0), 0), *ticks] if self._reaches_end else ticks
        least, most = self._linear_span()
        margin = _MARGIN * (most - least if most - least > 1e-11 * most else most)
        low, high = max(least - margin, 0), min(most + margin, 10.0 ** min(-self._unit, 2))
        digits = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [(Decimal(f"{x:.13f}"), self._unit) for x in digits if low <= x <= high]

    def _stretch(self, ax: Axes) -> None:
        """Logarithmic in the distance from the end, and yet reaching it."""
        start, sign, floor = float(self._near_one), self._sign, 10.0**self._end

        def forward(values: ArrayLike) -> Floats:
            distances = sign * (np.asarray(values) - start) + floor
            return np.asarray(sign * np.log10(np.maximum(distances, 1e-300)))

        def inverse(places: ArrayLike) -> Floats:
            return np.asarray(start + sign * (10.0 ** (sign * np.asarray(places)) - floor))

        ax.set_xscale("function", functions=(forward, inverse))
        ends = np.array([self._end if self._reaches_end else self._least, self._most])
        ends += _MARGIN * np.ptp(ends) * np.array([-1, 1])
        ax.set_xlim(*sorted(inverse(sign * ends)))

    def mark(self, ax: Axes) -> None:
        """Set the scale and the ticks, once all is drawn."""
        if self._logarithmic and self._resolved:
            if not (self._near_one or self._reaches_end):
                ax.set_xscale("log")
                return
            self._stretch(ax)
        least, most = self._linear_span()
        if not (self._crowded or self._logarithmic) and most - least > 0.01 * most:
            return
        for count in range(8, 1, -1):
            ticks = self._ticks(count)
            labels = [self._label(*tick) for tick in ticks]
            if len(ticks) * (max(map(len, labels), default=0) + 2) <= _LETTERS:
                break
        decades = [math.log10(digits) + decade if digits else -math.inf for digits, decade in ticks]
        places = self.places(self._at(np.array(decades)))
        if not self._logarithmic and most - least <= 1e-11 * most:
            ax.set_xlim(places.min(), places.max())
        ax.set_xticks(places[:: self._sign], labels[:: self._sign])
