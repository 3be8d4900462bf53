"""A ranked picture of the importance of components or types."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from npi_fast.domain import as_count, listing, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.plot.canvas import SHADE, Axes, as_text, axes_or_new, finish, line_styles
from npi_fast.plot.names import distinct_labels

MOST_ROWS = 1000
_MEASURES = {
    "criticality": "Criticality: the share of failures that go if it is perfect",
    "birnbaum": "Birnbaum importance",
    "if_perfect": "Upper probability of failing if it is perfect",
    "if_failed": "Upper probability of failing if it has failed",
}
_WIDE = 100  # values this many times apart get a logarithmic axis
_MOST_DECADES = 30  # of that axis; a smaller value has its number, and no bar
_MOST_TICKS = 6
_ROW_INCHES, _MARGIN_INCHES = 0.17, 1.1


def _number(value: float) -> str:
    text = f"{value:.3g}"
    if text == "1" and value < 1:
        return f"1 − {1 - value:.2g}"
    return text.replace("-", "−", value < 0)


def _scale(ax: Axes, values: Sequence[float]) -> float:
    """Set a scale that shows them all, and give the place from which the bars start."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes or max(sizes) <= _WIDE * min(sizes) or max(sizes) < 1e-270:
        return 0.0
    top = math.log10(max(sizes))
    bottom = math.floor(max(math.log10(min(sizes)), top - _MOST_DECADES) - 0.2)
    has_both = any(value < 0 for value in values)
    step = math.ceil((top - bottom) * (1 + has_both) / _MOST_TICKS)
    decades = [10.0**x for x in range(math.floor(top), bottom - 1, -step)]
    end = 10 ** (top + 0.03 * (top - bottom))
    if has_both:
        ax.set_xscale("symlog", linthresh=10.0**bottom, linscale=step / 2)
        ticks = sorted([0.0, *decades, *(-x for x in decades)])
    else:
        ax.set_xscale("log")
        ticks = decades
    ax.set_xticks(ticks, [*map(_number, ticks)])
    ax.set_xlim(-end if has_both else 10.0**bottom, end)
    ax.minorticks_off()
    return 0.0 if has_both else 10.0**bottom


def _values(result: Any, measure: str) -> dict[str, float]:
    if measure not in _MEASURES:
        raise ValueError(f"measure must be one of {listing(_MEASURES)}, not {show(measure)}")
    if not isinstance(result, Mapping) or not all(hasattr(x, measure) for x in result.values()):
        raise ArgumentTypeError(f"result must come from importance, but is {show(result)}")
    if not result:
        raise ValueError("result is empty, so there is nothing to draw")
    if any(getattr(getattr(x, measure), "ndim", 0) for x in result.values()):
        raise ValueError("a picture shows one case, but the test data were arrays")
    return {str(name): float(getattr(x, measure)) for name, x in result.items()}


def _room(ax: Axes, rows: int, may_grow: bool) -> float:
    """The size of type at which the rows' labels stay apart."""
    figure: Any = ax.figure
    if may_grow:
        figure.set_figheight(max(rows * _ROW_INCHES + _MARGIN_INCHES, 2.4))
        return 8
    return float(min(8, 0.85 * ax.bbox.height * 72 / figure.dpi / rows))


def draw_importance(
    result: Any, measure: str, first: int | None, ax: Axes | None, may_grow: bool
) -> Axes:
    values = _values(result, measure)
    rows = len(values) if first is None else min(as_count("first", first), len(values))
    if not rows:
        raise ValueError("first must be at least 1")
    if rows > MOST_ROWS:
        raise TooLargeError(f"a picture has at most {MOST_ROWS:,} rows, not {rows:,}")
    sign = 1 if measure == "if_perfect" else -1  # there the least matters most
    # Rounded, so that the last digit does not decide between parts that are alike.
    ranks = {name: sign * float(f"{x:.11e}") for name, x in values.items()}
    # An event whose failure protects the system can matter as much as any.
    by_size = sorted(
        values, key=lambda name: min(ranks[name], values[name] if values[name] < 0 else math.inf)
    )
    names = sorted(by_size[:rows], key=ranks.__getitem__)
    shown, ax = [values[name] for name in names], axes_or_new(ax)
    size, start = _room(ax, rows, may_grow), _scale(ax, shown)
    widths = [0 if not math.isfinite(x) or abs(x) < start else x - start for x in shown]
    colour = next(line_styles(rows))["color"]
    bars = ax.barh(range(rows), widths, 0.7, start, color=colour, edgecolor=colour, linewidth=0.5)
    for bar in (bar for bar, value in zip(bars, shown, strict=True) if value < 0):
        bar.set(facecolor=SHADE, hatch="////")
    if not any(widths):
        ax.set_xlim(0, 1)
    ax.set_yticks(range(rows), [*map(as_text, distinct_labels(names))], fontsize=size)
    ax.set_ylim(rows - 0.4, -0.6)
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(range(rows), [*map(_number, shown)], fontsize=size)
    for axis in (ax, numbers):
        axis.tick_params(axis="y", length=0)
    some = f": the {rows:,} that matter most, of {len(values):,}" * (rows < len(values))
    if tied := sum(ranks[name] == ranks[by_size[rows - 1]] for name in by_size[rows:]):
        some += f" ({tied:,} more tied)"
    finish(ax, f"Importance{some}", _MEASURES[measure], "")
    ax.grid(False, axis="y")
    return ax


def importance(
    result: Mapping[Any, Any],
    *,
    measure: str = "criticality",
    first: int | None = 25,
    ax: Axes | None = None,
) -> Axes:
    """A bar for each component or type, the most important first, with its value beside it.

    The axis is logarithmic if the values span over two decades. Negative bars are hatched.

    Parameters
    ----------
    result : mapping
        From `npi_fast.importance`, for one case.
    measure : {"criticality", "birnbaum", "if_failed", "if_perfect"}
    first : int or None
        How many to show, by the size of their effect; None shows all. A new figure grows to fit.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> tree = npi.FaultTree({"top": ("or", ["pump", "power"])})
    >>> found = npi.importance(tree, {"pump": (20, 19), "power": npi.Known(failure=1e-4)})
    >>> [label.get_text() for label in npi.plot.importance(found).get_yticklabels()]
    ['pump', 'power']
    """
    return draw_importance(result, measure, first, ax, may_grow=ax is None)
