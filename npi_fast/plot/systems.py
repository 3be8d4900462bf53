"""Pictures of allocations."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from npi_fast.errors import ArgumentTypeError
from npi_fast.planning.allocation import Allocation
from npi_fast.plot.canvas import Axes, as_text, axes_or_new, finish, line_styles, whole_ticks
from npi_fast.plot.names import shortened

# Labels beside the points can be read while they are this few, and this short.
_MOST_LABELS, _LONGEST_LABEL = 30, 24
_MOST_ROWS = 12  # of the chart that replaces them


def _label_points(ax: Axes, heights: Sequence[float], labels: Sequence[str]) -> None:
    ax.autoscale_view()
    to_share = ax.transScale + ax.transLimits
    for extra, (height, label) in enumerate(zip(heights[1:], labels, strict=True), 1):
        shift, side = (7, "bottom") if to_share.transform((extra, height))[1] < 0.5 else (-7, "top")
        placing: dict[str, Any] = {"ha": "center", "va": side, "rotation": 90, "fontsize": 8}
        ax.annotate(
            as_text(label), (extra, height), (0, shift), textcoords="offset points", **placing
        )


def _axes_below(ax: Axes, share: float) -> Any:
    """New axes in the lower part of the room that `ax` had."""
    figure: Any = ax.figure
    if (room := ax.get_subplotspec()) is not None:
        parts = room.subgridspec(2, 1, height_ratios=[1 - share, share])
        ax.set_subplotspec(parts[0])
        below = figure.add_subplot(parts[1], sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + share * height, width, (1 - share) * height))
        below = figure.add_axes((left, bottom, width, 0.95 * share * height), sharex=ax)
    return below


def _chart_steps(ax: Axes, labels: Sequence[str], places: Sequence[object]) -> None:
    """A row for each place, with a mark at each step that added to it."""
    steps_at = defaultdict(list)
    for extra, place in enumerate(places, 1):
        steps_at[place].append(extra)
    by_gain = sorted(steps_at.values(), key=len, reverse=True)
    rest = by_gain[_MOST_ROWS - 1 :] if len(by_gain) > _MOST_ROWS else []
    rows = [(as_text(labels[steps[0] - 1]), steps) for steps in by_gain[: len(by_gain) - len(rest)]]
    if rest:
        rows.append((f"{len(rest):,} other places", [extra for steps in rest for extra in steps]))
    chart = _axes_below(ax, 0.1 + 0.035 * len(rows))
    chart.eventplot(
        [steps for _, steps in rows], colors=ax.lines[-1].get_color(), linelengths=0.7, linewidths=1
    )
    chart.set_yticks(
        range(len(rows)), [f"{label} (+{len(steps):,})" for label, steps in rows], fontsize=8
    )
    chart.set(ylim=(len(rows) - 0.5, -0.5), xlabel=ax.get_xlabel())
    ax.xaxis.label.set_visible(False)
    ax.tick_params(labelbottom=False)


def allocation(result: Allocation, *, ax: Axes | None = None) -> Axes:
    """The lower probability after each greedy step, marked with the type added and its subsystem.

    With many steps or long names, a chart below the curve shows which place gained at each step.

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
    steps = result.steps
    if not steps:
        raise ValueError("only the greedy method has steps to draw")
    ax = axes_or_new(ax)
    # Once the lower probability is near 1, only the failure side shows what a step gains.
    on_failure = steps[-1].upper_failure < 1e-3 and any(0 < x.upper_failure < 1 for x in steps)
    heights = [step.upper_failure if on_failure else step.lower for step in steps]
    ax.plot(range(len(steps)), heights, **next(line_styles(len(steps))))
    if on_failure:
        ax.set_yscale("log")
    whole_ticks(ax.xaxis)
    quantity = "Upper probability of failing" if on_failure else "Lower probability of working"
    finish(ax, "Greedy allocation (type→subsystem)", "Extra components", quantity)
    names = result.subsystem_names or [str(part + 1) for part in range(len(result.system.k))]
    places = [(step.type or "", step.subsystem or 0) for step in steps[1:]]
    labels = [f"{shortened(kind)}→{shortened(names[part])}" for kind, part in places]
    if len(labels) <= _MOST_LABELS and all(len(label) <= _LONGEST_LABEL for label in labels):
        _label_points(ax, heights, labels)
    else:
        ax.set_ylabel(quantity.replace(" of", "\nof"))
        _chart_steps(ax, labels, places)
    return ax
