"""Axes to draw on, and the styles that all pictures share."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

from npi_fast.extras import missing_extra

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise missing_extra("Drawing", "matplotlib", "plot") from None

__all__ = ["Axes"]

_FIGURE: dict[str, Any] = {"figsize": (6.8, 4.4), "layout": "constrained"}
_COLOURS = ("#1b3a5c", "#c8553d", "#2a7f62", "#7a5195", "#8a6d00", "#555555", "#3d85c6")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vD"
_MOST_MARKERS = 40  # more run together
SHADE = "#d5dee8"


def detached_axes() -> Any:
    return Figure(**_FIGURE).subplots()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(**_FIGURE).subplots()


def line_styles(points: int) -> Iterator[dict[str, Any]]:
    for colour, dashes, marker in zip(cycle(_COLOURS), cycle(_DASHES), cycle(_MARKERS)):
        marks = {"marker": marker, "markersize": 4.5} if points <= _MOST_MARKERS else {}
        yield {"color": colour, "linestyle": dashes, **marks}


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def as_text(name: str) -> str:
    """Matplotlib would set a user's name between two dollar signs as a formula."""
    return name.replace("$", r"\$")


def settings_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:,}" for name, value in values.items())


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set(title=title, xlabel=x, ylabel=y)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
