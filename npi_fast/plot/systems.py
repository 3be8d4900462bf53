"""Pictures for planning a system: the importance of its parts, and a greedy allocation's steps."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from npi_fast.core.arguments import as_count, listing, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.planning.allocation import Allocation
from npi_fast.plot import canvas
from npi_fast.plot.canvas import Axes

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
# Labels beside the points can be read while they are this few, and this short.
_MOST_LABELS, _LONGEST_LABEL = 30, 24
_MOST_CHART_ROWS = 12  # of the chart that replaces them


def _number(value: float) -> str:
    """A value as text of three digits; one that would round up to 1 is written as 1 − x."""
    text = f"{value:.3g}"
    if text == "1" and value < 1:
        return f"1 − {1 - value:.2g}"
    return text.replace("-", "−", value < 0)


def _set_bar_scale(ax: Axes, values: Sequence[float]) -> float:
    """Make the x axis logarithmic if the values span decades; return the x at which bars start."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes or max(sizes) <= _WIDE * min(sizes) or max(sizes) < 1e-270:
        return 0.0
    top = math.log10(max(sizes))
    bottom = math.floor(max(math.log10(min(sizes)), top - _MOST_DECADES) - 0.2)
    has_both = any(value < 0 for value in values)
    step = math.ceil((top - bottom) * (1 + has_both) / _MOST_TICKS)
    ticks = [10.0**x for x in range(math.floor(top), bottom - 1, -step)]
    end = 10 ** (top + 0.03 * (top - bottom))
    if has_both:
        ax.set_xscale("symlog", linthresh=10.0**bottom, linscale=step / 2)
        ticks = sorted([0.0, *ticks, *(-x for x in ticks)])
    else:
        ax.set_xscale("log")
    ax.set_xticks(ticks, [*map(_number, ticks)])
    ax.set_xlim(-end if has_both else 10.0**bottom, end)
    ax.minorticks_off()
    return 0.0 if has_both else 10.0**bottom


def _measure_values(result: Any, measure: str) -> dict[str, float]:
    """Each component's or type's value of `measure`, from a checked result of `importance`."""
    if measure not in _MEASURES:
        raise ValueError(f"measure must be one of {listing(_MEASURES)}, not {show(measure)}")
    if not isinstance(result, Mapping) or not all(hasattr(x, measure) for x in result.values()):
        raise ArgumentTypeError(f"result must come from importance, but is {show(result)}")
    if not result:
        raise ValueError("result is empty, so there is nothing to draw")
    if any(getattr(getattr(x, measure), "ndim", 0) for x in result.values()):
        raise ValueError("a picture shows one case, but the test data were arrays")
    return {str(name): float(getattr(x, measure)) for name, x in result.items()}


def draw_importance(
    result: Any, measure: str, first: int | None, ax: Axes | None, may_grow: bool
) -> Axes:
    """Draw a bar chart of the components or types that matter most by `measure`.
    There are at most `first` bars. With `may_grow`, the figure's height is set to fit them."""
    values = _measure_values(result, measure)
    rows = len(values) if first is None else min(as_count("first", first), len(values))
    if not rows:
        raise ValueError("first must be at least 1")
    if rows > MOST_ROWS:
        raise TooLargeError(f"a picture has at most {MOST_ROWS:,} rows, not {rows:,}")
    sign = 1 if measure == "if_perfect" else -1  # there the least matters most
    # Rounded, so that the last digit does not decide between parts that are alike.
    ranks = {name: sign * float(f"{x:.11e}") for name, x in values.items()}
    # An event whose failure protects the system can matter as much as any.
    sizes = {name: min(ranks[name], x) if x < 0 else ranks[name] for name, x in values.items()}
    by_size = sorted(values, key=sizes.__getitem__)
    names = sorted(by_size[:rows], key=ranks.__getitem__)
    shown, ax = [values[name] for name in names], canvas.axes_or_new(ax)
    figure: Any = ax.figure
    if may_grow:
        figure.set_figheight(max(rows * _ROW_INCHES + _MARGIN_INCHES, 2.4))
    # The size of type at which the rows' labels stay apart.
    size = 8 if may_grow else min(8, 0.85 * ax.bbox.height * 72 / figure.dpi / rows)
    start = _set_bar_scale(ax, shown)
    widths = [0 if not math.isfinite(x) or abs(x) < start else x - start for x in shown]
    colour = next(canvas.line_styles(rows))["color"]
    bars = ax.barh(range(rows), widths, 0.7, start, color=colour, edgecolor=colour, linewidth=0.5)
    for bar in (bar for bar, value in zip(bars, shown, strict=True) if value < 0):
        bar.set(facecolor=canvas.SHADE, hatch="////")
    if not any(widths):
        ax.set_xlim(0, 1)
    ax.set_yticks(range(rows), [*map(canvas.escape, canvas.distinct_labels(names))], fontsize=size)
    ax.set_ylim(rows - 0.4, -0.6)
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(range(rows), [*map(_number, shown)], fontsize=size)
    for axis in (ax, numbers):
        axis.tick_params(axis="y", length=0)
    some = f": the {rows:,} that matter most, of {len(values):,}" * (rows < len(values))
    if tied := sum(ranks[name] == ranks[by_size[rows - 1]] for name in by_size[rows:]):
        some += f" ({tied:,} more tied)"
    canvas.finish(ax, f"Importance{some}", _MEASURES[measure], "")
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


def _label_points(ax: Axes, heights: Sequence[float], labels: Sequence[str]) -> None:
    """Label each point of a greedy allocation's curve with the component added at that step."""
    ax.autoscale_view()
    to_share = ax.transScale + ax.transLimits
    for extra, (height, label) in enumerate(zip(heights[1:], labels, strict=True), 1):
        shift, side = (7, "bottom") if to_share.transform((extra, height))[1] < 0.5 else (-7, "top")
        placing: dict[str, Any] = {"ha": "center", "va": side, "rotation": 90, "fontsize": 8}
        ax.annotate(label, (extra, height), (0, shift), textcoords="offset points", **placing)


def _axes_below(ax: Axes, share: float) -> Any:
    """Shrink `ax`, and return new Axes in the lower `share` of the space that it had."""
    figure: Any = ax.figure
    if (spec := ax.get_subplotspec()) is not None:
        parts = spec.subgridspec(2, 1, height_ratios=[1 - share, share])
        ax.set_subplotspec(parts[0])
        return figure.add_subplot(parts[1], sharex=ax)
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position((left, bottom + share * height, width, (1 - share) * height))
    return figure.add_axes((left, bottom, width, 0.95 * share * height), sharex=ax)


def _chart_steps(ax: Axes, labels: Sequence[str], places: Sequence[object]) -> None:
    """Chart under an allocation's curve the steps at which each (type, subsystem) gained a unit."""
    steps_at = defaultdict(list)
    for extra, place in enumerate(places, 1):
        steps_at[place].append(extra)
    by_gain = sorted(steps_at.values(), key=len, reverse=True)
    rest = by_gain[_MOST_CHART_ROWS - 1 :] if len(by_gain) > _MOST_CHART_ROWS else []
    rows = [(labels[steps[0] - 1], steps) for steps in by_gain[: len(by_gain) - len(rest)]]
    if rest:
        rows.append((f"{len(rest):,} other places", [extra for steps in rest for extra in steps]))
    chart = _axes_below(ax, 0.1 + 0.035 * len(rows))
    colour, texts = ax.lines[-1].get_color(), [f"{name} (+{len(steps):,})" for name, steps in rows]
    chart.eventplot([steps for _, steps in rows], colors=colour, linelengths=0.7, linewidths=1)
    chart.set_yticks(range(len(rows)), texts, fontsize=8)
    chart.set(ylim=(len(rows) - 0.5, -0.5), xlabel=ax.get_xlabel())
    ax.xaxis.label.set_visible(False)
    ax.tick_params(labelbottom=False)


def allocation(result: Allocation, *, ax: Axes | None = None) -> Axes:
    """Plot a system's lower probability of working as a greedy allocation adds each component.

    Each point is labelled with the type added and its subsystem. With many steps or long names, a
    chart below the curve replaces the labels.

    Parameters
    ----------
    result : Allocation
        From `npi_fast.allocate` with `method="greedy"`. Subsystems go by its `subsystem_names`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> system = npi.VotingSeries(k=[1, 2], counts={"A": [1, 2]})
    >>> found = npi.allocate(system, {"A": (9, 8)}, extra=3, method="greedy")
    >>> [text.get_text() for text in npi.plot.allocation(found).texts]
    ['A→2', 'A→1', 'A→2']
    """
    if not isinstance(result, Allocation):
        raise ArgumentTypeError(f"result must come from allocate, but is a {type(result).__name__}")
    if not (steps := result.steps):
        raise ValueError("only the greedy method has steps to draw")
    ax = canvas.axes_or_new(ax)
    # Once the lower probability is near 1, only the failure side shows what a step gains.
    on_failure = steps[-1].upper_failure < 1e-3 and any(0 < x.upper_failure < 1 for x in steps)
    heights = [step.upper_failure if on_failure else step.lower for step in steps]
    ax.plot(range(len(steps)), heights, **next(canvas.line_styles(len(steps))))
    if on_failure:
        ax.set_yscale("log")
    canvas.whole_ticks(ax.xaxis)
    quantity = "Upper probability of failing" if on_failure else "Lower probability of working"
    canvas.finish(ax, "Greedy allocation (type→subsystem)", "Extra components", quantity)
    names = result.subsystem_names or [str(part + 1) for part in range(len(result.system.k))]
    places = [(step.type or "", step.subsystem or 0) for step in steps[1:]]
    labels = [f"{canvas.shorten(name)}→{canvas.shorten(names[part])}" for name, part in places]
    do_labels_fit = len(labels) <= _MOST_LABELS and all(len(x) <= _LONGEST_LABEL for x in labels)
    labels = [*map(canvas.escape, labels)]
    if do_labels_fit:
        _label_points(ax, heights, labels)
    else:
        ax.set_ylabel(quantity.replace(" of", "\nof"))
        _chart_steps(ax, labels, places)
    return ax
