"""A vertical axis for probabilities near 1, whose lines hold the probability minus 1."""

import math

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.plot.canvas import Axes, short_of_one

_WIDE = 30  # distances from 1 that are this many times apart get a logarithmic axis
_LEAST_DECADE = -250  # matplotlib takes limits much nearer to each other as equal
_MOST_TICKS = 7
_PLAIN = -4  # from this decade on a tick is written without an exponent
_MARGIN = 0.04


def _label(decade: int) -> str:
    return f"{1 - 10.0**decade:g}" if decade >= _PLAIN else short_of_one(10.0**decade)


def mark_near_one(ax: Axes, heights: Floats) -> None:
    """Set the scale and the ticks for these heights, once all is drawn."""
    distances = -heights[heights < 0]
    if not distances.size or distances.max() < 10.0**_LEAST_DECADE:
        ax.set_ylim(-1 - _MARGIN, _MARGIN)
        ax.set_yticks([-1, 0], ["0", "1"])
        return
    if distances.max() <= _WIDE * distances.min() and distances.max() < 0.5:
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
    ax.set_ylim(*np.sinh(ends + _MARGIN * np.ptp(ends) * np.array([-1, 1])) * unit)
