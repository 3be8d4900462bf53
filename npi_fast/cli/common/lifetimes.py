"""--p and --plot, for whatever has a survival curve.

What a command must say about a system whose types have lifetimes, or have none.

Times in options, and in the rows that a command prints.
"""

import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.option_values import amount, check_thousands, number, values_of
from npi_fast.cli.common.system_files import SystemOptions
from npi_fast.core.arguments import listing, plain_target, show
from npi_fast.errors import NPIWarning, TooLargeError, warn

if TYPE_CHECKING:
    from npi_fast import Lifetimes
    from npi_fast.files.reading.systems.system_files import SystemFile
    from npi_fast.systems.base import System

_MOST_TIMES = 10**6
_FLAGS = ("--t", "--time", "--at")

Times = Annotated[
    str | None,
    typer.Option(
        *_FLAGS, metavar="TIMES", help="In the lifetimes' unit: 8760, 0.5,1,2 or 0:10000:500."
    ),
]
OneTime = Annotated[
    str | None, typer.Option(*_FLAGS, metavar="TIME", help="For types with lifetimes: when.")
]
LifeTargets = Annotated[
    str | None,
    typer.Option(
        "--p",
        metavar="TARGETS",
        help="Print the life: when each curve first falls below these, such as 0.9,0.5 or 95%.",
    ),
]
TimeLabel = Annotated[
    str | None,
    typer.Option("--time-label", metavar="TEXT", help="For the axis of --plot, such as Hours."),
]


def _time(name: str, text: str) -> float:
    try:
        value = number(name, text)
        if value >= 0 and (value.is_infinite() or math.isfinite(value)):
            return abs(float(value))  # not -0
    except InvalidOperation:
        pass
    raise ValueError(
        f"--{name} takes times from 0, with no unit, such as 8760 or 0.5; not {show(text)}"
    )


def _piece(text: str, room: int) -> list[float]:
    parts = [_time("t", part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) > 3 or math.inf in parts:
        raise ValueError(f"--t has {show(text)}, but a range is FIRST:LAST:STEP, all finite")
    # As decimals, or 0:0.3:0.1 would miss an observation at 0.3.
    first, last, step = (Fraction(repr(x)) for x in [*parts, 1][:3])
    if first > last or not step:
        raise ValueError(f"--t has {show(text)}, but a range must rise, by a step above 0")
    if (length := (last - first) // step + 1) > room:
        raise TooLargeError(f"--t lists more than {_MOST_TIMES:,} times; take a longer step")
    scale = math.lcm(first.denominator, step.denominator)
    origin, stride = int(first * scale), int(step * scale)
    return [(origin + i * stride) / scale for i in range(length)]


def parse_times(text: str | None) -> list[float] | None:
    """Both ends of a range are included."""
    if text is None:
        return None
    check_thousands("t", text)
    times: list[float] = []
    for piece in values_of(text):
        times += _piece(piece, _MOST_TIMES - len(times))
    return times


def one_time(text: str | None) -> float | None:
    if (times := parse_times(text)) is not None and len(times) > 1:
        raise ValueError(f"--t takes one time here, not {len(times):,}")
    return times[0] if times else None


def parse_interval(text: str) -> tuple[float, float]:
    check_thousands("between", text)
    parts = text.split(":") if ":" in text else values_of(text)
    if len(parts) != 2:
        raise ValueError(f"--between takes two times, such as 1000,5000; not {show(text)}")
    start, stop = (_time("between", part) for part in parts)
    if start > stop:
        raise ValueError(f"--between has {show(text)}, but the earlier time comes first")
    return start, stop


def span_of(times: Sequence[float] | None) -> tuple[float, float] | None:
    """What a picture shows: the range of several times. One time leaves it whole."""
    finite = {time for time in times or () if time < math.inf}
    return (min(finite), max(finite)) if len(finite) > 1 else None


def time_text(time: float) -> str:
    """With every digit, since a time that was rounded could lie across a step."""
    return repr(float(time)).removesuffix(".0")


def time_column(times: Iterable[float], as_text: bool) -> list[Any]:
    return [*map(time_text if as_text else float, times)]


_EARLIER = Fraction(618_034, 10**6)  # no period of testing is likely to divide the difference


def timed_types(system: Any, tests: Mapping[str, Any]) -> list[str]:
    return [name for name in system._types if isinstance(tests.get(name), npi_fast.Lifetimes)]


def having_lifetimes(names: Sequence[str]) -> str:
    return f"{listing(names)} {'has' if len(names) == 1 else 'have'} lifetimes"


def refuse_lifetimes(command: str, system: Any, tests: Mapping[str, Any]) -> None:
    if timed := timed_types(system, tests):
        raise ValueError(
            f"{having_lifetimes(timed)}, which npi {command} does not take; give counts of tests "
            "in their place. npi system and npi importance take lifetimes, with --t"
        )


def past_the_data(groups: Mapping[str, "Lifetimes"], times: Sequence[float]) -> str | None:
    """What to say if a time lies past the last observation of a group."""
    latest = max(times, default=0)
    ends = {name: float(data.times.max(initial=0)) for name, data in groups.items()}
    if not (passed := [name for name, end in ends.items() if end < latest]):
        return None
    whose = f" of {listing(passed)}" * any(passed)
    which = "the earliest at" if len(passed) > 1 else "at"
    return (
        f"the data{whose} say nothing past their last observation, {which} "
        f"{time_text(min(ends.values()))}: there a unit's lower survival curve is 0, and its upper "
        "stays where it was"
    )


def _at_the_end_of_a_test(groups: Mapping[str, "Lifetimes"], times: Sequence[float]) -> str | None:
    """Whoever stopped a test at some time will ask about just that time, where the lower curve is 0."""
    for name, data in groups.items():
        if data.n and data.censored[-1] and (end := float(data.times[-1])) in times:
            return (
                f"the last units{f' of {show(name)}' * bool(name)} were censored at "
                f"{time_text(end)}, so none is known to outlive that, and the lower bound gives "
                "them no credit there; for the end of the test, give --t a time just before it"
            )
    return None


def warn_of_ended_tests(groups: Mapping[str, Any], times: Sequence[float]) -> None:
    """One warning for all the times that lie at the end of the data, or past it."""
    timed = {name: x for name, x in groups.items() if isinstance(x, npi_fast.Lifetimes)}
    messages = past_the_data(timed, times), _at_the_end_of_a_test(timed, times)
    if any(messages):
        warn(". Also, ".join(filter(None, messages)))


def _failures_at(hours: Fraction, files: Sequence[Path], given: SystemOptions) -> dict[str, Any]:
    """Of each event to which an Open-PSA model gives a probability."""
    from npi_fast.files.reading.systems.system_files import read_draft

    with warnings.catch_warnings(action="ignore"):  # the first reading gave them
        draft = read_draft(files, given.encoding, hours, None, given.top, True)
    known = {name: x for name, x in draft.tests.items() if isinstance(x, npi_fast.Known)}
    return {event: x.failure for name, x in known.items() for event in draft.members[name]}


def _of_the_mission(
    hours: Fraction, files: Sequence[Path], given: SystemOptions, read: "SystemFile"
) -> list[str]:
    """The types whose known probability would be another at another mission time."""
    known = {name: x for name, x in read.tests.items() if isinstance(x, npi_fast.Known)}
    if not known or not isinstance(read.system, npi_fast.FaultTree):
        return []
    now = _failures_at(hours, files, given)
    try:
        other = _failures_at(hours * _EARLIER or Fraction(1), files, given)
    except ValueError:  # a law does not even hold then, so it depends on the time
        other = {}
    return [
        name
        for name, events in read.system.types.items()
        if name in known and any(known[name].failure == now.get(x) != other.get(x) for x in events)
    ]


def warn_of_fixed_types(
    files: Sequence[str], given: SystemOptions, read: "SystemFile", times: Sequence[float] | None
) -> None:
    """Where time seems to matter to a type, but does not. `times` is None for a whole curve."""
    from npi_fast.files.reading.open_psa.model import is_open_psa
    from npi_fast.files.reading.systems.system_files import MISSION_TIME

    if not timed_types(read.system, read.tests):
        warn("no type has lifetimes, so --t changes nothing; --lifetimes takes a sheet of them")
    paths, hours = [*map(Path, files)], amount("mission-time", given.mission_time)
    hours = Fraction(MISSION_TIME if hours is None else hours)
    if not is_open_psa(paths[0]) or {*(times or ())} == {float(hours)}:
        return
    if fixed := _of_the_mission(hours, paths, given, read):
        warn(
            f"at every time, the model's probability for {listing(fixed)} is that of a mission of "
            f"{time_text(float(hours))} hours; for one --t, give the same --mission-time"
        )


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
