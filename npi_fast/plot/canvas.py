"""What all pictures share: new Axes, line styles, ticks, and labels made from users' names."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, pairwise, takewhile
from typing import Any

from npi_fast.core.results import MEANINGS
from npi_fast.errors import missing_extra

try:
    from matplotlib.axes import Axes as Axes  # exported, so that others get the check below
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, ScalarFormatter
except ImportError:
    raise missing_extra("Drawing", "matplotlib", "plot") from None

_FIGURE: dict[str, Any] = {"figsize": (6.8, 4.4), "layout": "constrained"}
_COLOURS = ("#1b3a5c", "#c8553d", "#2a7f62", "#7a5195", "#8a6d00", "#555555", "#3d85c6")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vD"
_MOST_MARKERS = 40  # more run together
_MOST_PLACES = 8  # of a tick near 1; more nines cannot be counted at a glance
_LONGEST_NAME = 30
SHADE = "#d5dee8"


class _FullValueFormatter(ScalarFormatter):
    """Writes tick labels in full, with no offset or scale factor in the axis's corner."""

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = sorted(set(map(float, values)))
        if len(ticks) < 2:
            return [f"{value:.12g}" for value in values]
        step, largest = min(b - a for a, b in pairwise(ticks)), max(-ticks[0], ticks[-1])
        places = -math.floor(math.log10(step)) - 1
        while any(abs(round(tick, places) - tick) > step / 200 for tick in ticks):
            places += 1
        rounded = [round(float(value), places) + 0.0 for value in values]
        if places <= _MOST_PLACES and largest >= 1e-4:
            texts = [f"{value:,.{max(places, 0)}f}" for value in rounded]
        elif math.isclose(ticks[0], 1, rel_tol=1e-3):
            texts = [short_of_one(round(1 - value, places)) for value in rounded]
        else:
            texts = [f"{value:.12g}" for value in rounded]
        return [self.fix_minus(text) for text in texts]

    def get_offset(self) -> str:
        return ""


def short_of_one(distance: float) -> str:
    """A tick's text for the probability 1 - distance; empty beyond 1, where no probability lies."""
    return f"1 − {distance:.6g}" if distance > 0 else "" if distance else "1"


def label_from_one(ax: Axes) -> None:
    """Label a y axis with probabilities p when its curves are plotted as p - 1, to keep digits."""
    ax.yaxis.set_major_formatter(lambda height, _: short_of_one(-height))


def detached_axes() -> Any:
    """Axes on a new figure that pyplot does not know of, so that no window or backend is needed."""
    return Figure(**_FIGURE).subplots()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(**_FIGURE).subplots()


def line_styles(points: int) -> Iterator[dict[str, Any]]:
    """An endless cycle of line styles, with markers if a line has few enough `points`."""
    for colour, dashes, marker in zip(cycle(_COLOURS), cycle(_DASHES), cycle(_MARKERS)):
        marks = {"marker": marker, "markersize": 4.5} if points <= _MOST_MARKERS else {}
        yield {"color": colour, "linestyle": dashes, **marks}


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks at whole numbers, few enough that their labels stay apart."""
    # Long counts lie end to end on a horizontal axis.
    length = len(f"{axis.get_data_interval()[1]:,.0f}") if axis.axis_name == "x" else 1
    bins = max(min(60 // (length + 2), 10), 2)
    axis.set_major_locator(MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def shorten(name: str) -> str:
    """A name cut to fit a picture. It loses its middle, since names tend to differ at an end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def distinct_labels(names: Sequence[str]) -> list[str]:
    """Names shortened for a plot; any that would look alike are cut to show where they differ."""
    labels = [*map(shorten, names)]
    for label in (label for label, count in Counter(labels).items() if count > 1):
        alike = [place for place, other in enumerate(labels) if other == label]
        columns = zip(*(names[place] for place in alike), strict=False)
        same = sum(1 for _ in takewhile(lambda letters: len({*letters}) == 1, columns))
        for place in alike:
            labels[place] = "…" + shorten(names[place][same - 8 :])
    return labels


def escape(name: str) -> str:
    """A name as plain text: matplotlib sets $...$ as a formula, and SVG has no control codes."""
    name = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
    return name.replace("$", r"\$")


def axis_label(name: str) -> str:
    return MEANINGS[name].capitalize() + (f", {name}" if len(name) == 1 else "")


def settings_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:,}" for name, value in values.items())


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Give a picture its title, axis labels, grid, and a legend if any line has a label."""
    ax.set(title=title, xlabel=x, ylabel=y)
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_FullValueFormatter())
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
