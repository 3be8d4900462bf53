"""--p and --plot, for whatever has a survival curve."""

import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.times import span_of, time_column
from npi_fast.domain import plain_target
from npi_fast.errors import NPIWarning, warn

if TYPE_CHECKING:
    from npi_fast.systems.base import System

LIFE_COLUMNS = ("p", "lower_life", "upper_life")


def warn_once(message: str) -> None:
    """Of all messages that differ only in their numbers, a command gives just the first."""
    warn(message)
    words = map(re.escape, re.split(r"\d[\d.e+-]*", message))
    warnings.filterwarnings("ignore", ".+".join(words), NPIWarning)


def parse_targets(text: str | None) -> Sequence[str] | None:
    return None if text is None else options.parse_axis("p", text)


def life_columns(
    system: "System", tests: Any, targets: Sequence[str], as_text: bool
) -> dict[str, list[Any]]:
    from npi_fast.systems.life import crossing_times, narrow_life_warning

    plain = [*map(plain_target, targets)]
    lives = crossing_times(system, tests, plain if {*map(type, plain)} == {float} else [*targets])
    if message := narrow_life_warning(lives):
        warn_once(message)
    columns = [plain, *(time_column(side, as_text) for side in lives)]
    return dict(zip(LIFE_COLUMNS, columns, strict=True))


def picture_settings(
    plot: str | None,
    times: Sequence[float] | None,
    targets: Sequence[str] | None,
    label: str | None,
) -> dict[str, Any]:
    """Keywords for `plot.survival`. What cannot be drawn is refused now, before any long work."""
    if label is not None and plot is None:
        raise ValueError("--time-label goes with --plot")
    if plot is not None and targets and len(targets) > 1:
        raise ValueError(f"--plot marks the life at one --p, not at {len(targets):,}")
    pictures.check_path(plot)
    return {"t": span_of(times), "p": targets and targets[0], "time_label": label or "Time"}
