"""Pictures of allocations."""

from typing import Any

from npi_fast.errors import ArgumentTypeError
from npi_fast.plot.canvas import Axes, as_text, axes_or_new, finish, line_styles, whole_ticks
from npi_fast.systems.allocation import Allocation

_MOST_LABELS = 30


def allocation(result: Allocation, *, ax: Axes | None = None) -> Axes:
    """The lower probability after each greedy step, marked with the type added and its subsystem.

    Parameters
    ----------
    result : Allocation
        From `npi_fast.allocate` with `method="greedy"`. Subsystems are shown counted from 1.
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
    on_failure = steps[-1].upper_failure < 1e-3 and steps[-1].upper_failure > 0
    heights = [step.upper_failure if on_failure else step.lower for step in steps]
    ax.plot(range(len(steps)), heights, **next(line_styles(len(steps))))
    for step, height in zip(
        steps[1:] if len(steps) <= _MOST_LABELS else (), heights[1:], strict=False
    ):
        label = as_text(f"{step.type}→{(step.subsystem or 0) + 1}")
        shift, side = (7, "bottom") if on_failure else (-7, "top")
        placing: dict[str, Any] = {"ha": "center", "va": side, "rotation": 90, "fontsize": 8}
        ax.annotate(label, (step.extra, height), (0, shift), textcoords="offset points", **placing)
    if on_failure:
        ax.set_yscale("log")
    whole_ticks(ax.xaxis)
    quantity = "Upper probability of failing" if on_failure else "Lower probability of working"
    return finish(ax, "Greedy allocation (type→subsystem)", "Extra components", quantity)
