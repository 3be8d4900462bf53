"""What commands about lifetimes share: times in options and in rows, and warnings about times."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import InvalidOperation
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import npi_fast
from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.options import Text, check_thousands, split_list
from npi_fast.cli.common.system_files import SystemOptions
from npi_fast.core.arguments import listing, plain_target, show
from npi_fast.errors import TooLargeError, warn
from npi_fast.systems import type_names

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile

Groups = Mapping[str, "npi_fast.Lifetimes"]

LIFE_COLUMNS = ("p", "lower_life", "upper_life")
_MOST_TIMES = 10**6
# A second mission time, as a share of the first. No test period is likely to divide their difference.
_EARLIER = Fraction(618_034, 10**6)


@dataclass(frozen=True)
class CurveOptions:
    """The options that ask for a survival curve at some times, at some levels, or as a picture."""

    t: Annotated[
        Text, "--t --time --at TIMES", "In the lifetimes' unit: 8760, 0.5,1,2 or 0:10000:500."
    ] = None
    p: Annotated[
        Text,
        "TARGETS",
        "Print the life: when each curve first falls below these, such as 0.9,0.5 or 95%.",
    ] = None
    plot: options.Plot = None
    time_label: Annotated[Text, "TEXT", "For the axis of --plot, such as Hours."] = None

    @cached_property
    def times(self) -> list[float] | None:
        return parse_times(self.t)

    @cached_property
    def targets(self) -> Sequence[str] | None:
        return None if self.p is None else options.parse_axis("p", self.p)

    def picture_settings(self) -> dict[str, Any]:
        """Keywords for `plot.survival`. What cannot be drawn is refused, before any long work."""
        label, targets = self.time_label, self.targets
        if label is not None and self.plot is None:
            raise ValueError("--time-label goes with --plot")
        if self.plot is not None and targets and len(targets) > 1:
            raise ValueError(f"--plot marks the life at one --p, not at {len(targets):,}")
        pictures.check_path(self.plot)
        finite = {time for time in self.times or () if time < math.inf}
        span = (min(finite), max(finite)) if len(finite) > 1 else None  # None shows all times
        return {"t": span, "p": targets and targets[0], "time_label": label or "Time"}


def _parse_time(name: str, text: str) -> float:
    with suppress(InvalidOperation):
        value = options.parse_number(name, text)
        if value >= 0 and (value.is_infinite() or math.isfinite(value)):
            return abs(float(value))  # not -0
    raise ValueError(
        f"--{name} takes times from 0, with no unit, such as 8760 or 0.5; not {show(text)}"
    )


def _parse_time_range(text: str, most: int) -> list[float]:
    """A single time, or the times of FIRST:LAST:STEP, which may not number over `most`."""
    parts = [_parse_time("t", part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) > 3 or math.inf in parts:
        raise ValueError(f"--t has {show(text)}, but a range is FIRST:LAST:STEP, all finite")
    # As decimals, or 0:0.3:0.1 would miss an observation at 0.3.
    first, last, step = (Fraction(repr(x)) for x in [*parts, 1][:3])
    if first > last or not step:
        raise ValueError(f"--t has {show(text)}, but a range must rise, by a step above 0")
    if (length := (last - first) // step + 1) > most:
        raise TooLargeError(f"--t lists more than {_MOST_TIMES:,} times; take a longer step")
    scale = math.lcm(first.denominator, step.denominator)
    origin, stride = int(first * scale), int(step * scale)
    return [(origin + i * stride) / scale for i in range(length)]


def parse_times(text: str | None) -> list[float] | None:
    """The times that --t lists. Both ends of a range are included."""
    if text is None:
        return None
    check_thousands("t", text)
    times: list[float] = []
    for piece in split_list(text):
        times += _parse_time_range(piece, _MOST_TIMES - len(times))
    return times


def parse_interval(text: str) -> tuple[float, float]:
    check_thousands("between", text)
    parts = text.split(":") if ":" in text else split_list(text)
    if len(parts) != 2:
        raise ValueError(f"--between takes two times, such as 1000,5000; not {show(text)}")
    start, stop = (_parse_time("between", part) for part in parts)
    if start > stop:
        raise ValueError(f"--between has {show(text)}, but the earlier time comes first")
    return start, stop


def time_text(time: float) -> str:
    """A time as text with every digit, as rounding could move it past a survival curve's step."""
    return repr(float(time)).removesuffix(".0")


def time_column(times: Iterable[float], as_text: bool) -> list[Any]:
    """Times as a column to write: as text for a readable table, or else as floats."""
    return [*map(time_text if as_text else float, times)]


def timed_types(system: Any, tests: Mapping[str, Any]) -> list[str]:
    """The names of a system's types whose data are lifetimes."""
    return [x for x in type_names(system) if isinstance(tests.get(x), npi_fast.Lifetimes)]


def having_lifetimes(names: Sequence[str]) -> str:
    """The clause "'pump' has lifetimes", for a message."""
    return f"{listing(names)} {'has' if len(names) == 1 else 'have'} lifetimes"


def refuse_lifetimes(command: str, system: Any, tests: Mapping[str, Any]) -> None:
    """Refuse a system that has a type with lifetimes, for a command that takes none."""
    if timed := timed_types(system, tests):
        raise ValueError(
            f"{having_lifetimes(timed)}, which npi {command} does not take; give counts of tests "
            "in their place. npi system and npi importance take lifetimes, with --t"
        )


def past_the_data(groups: Groups, times: Sequence[float]) -> str | None:
    """The warning to give if a time lies past the last observation of a group; else None."""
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


def warn_of_ended_tests(groups: Mapping[str, Any], times: Sequence[float]) -> None:
    """Give one warning for all the times that lie at the end of a group's lifetimes, or past it."""
    timed = {name: x for name, x in groups.items() if isinstance(x, npi_fast.Lifetimes)}
    messages = [past_the_data(timed, times)]
    # Whoever stopped a test will ask about just that time, where the lower curve is 0.
    for name, data in timed.items():
        if data.n and data.censored[-1] and (end := float(data.times[-1])) in times:
            messages.append(
                f"the last units{f' of {show(name)}' * bool(name)} were censored at "
                f"{time_text(end)}, so none is known to outlive that, and the lower bound gives "
                "them no credit there; for the end of the test, give --t a time just before it"
            )
            break
    if any(messages):
        warn(". Also, ".join(filter(None, messages)))


def _mission_dependent_types(
    hours: Fraction, files: Sequence[Path], given: SystemOptions, read: "SystemFile"
) -> list[str]:
    """The types whose known probability depends on the mission time."""
    from npi_fast.files.reading.systems.system_files import open_system

    def failures_at(time: Fraction) -> dict[str, Any]:
        """The probability that the Open-PSA model gives each of its events, at a mission time."""
        with warnings.catch_warnings(action="ignore"):  # the first reading gave them
            builder = open_system(files, given.encoding, time, None, given.top, True)
        known = {name: x for name, x in builder.tests.items() if isinstance(x, npi_fast.Known)}
        return {event: x.failure for name, x in known.items() for event in builder.members[name]}

    known = {name: x for name, x in read.tests.items() if isinstance(x, npi_fast.Known)}
    if not known or not isinstance(read.system, npi_fast.FaultTree):
        return []
    now = failures_at(hours)
    try:
        other = failures_at(hours * _EARLIER or Fraction(1))
    except ValueError:  # a distribution does not even hold then, so it depends on the time
        other = {}
    return [
        name
        for name, events in read.system.types.items()
        if name in known and any(known[name].failure == now.get(x) != other.get(x) for x in events)
    ]


def warn_of_fixed_types(
    files: Sequence[str], given: SystemOptions, read: "SystemFile", times: Sequence[float] | None
) -> None:
    """Warn of types whose probability does not follow --t. `times` is None for a whole curve."""
    from npi_fast.files.reading.open_psa.model import is_open_psa
    from npi_fast.files.reading.systems.system_files import MISSION_TIME

    if not timed_types(read.system, read.tests):
        warn("no type has lifetimes, so --t changes nothing; --lifetimes takes a sheet of them")
    paths, hours = [*map(Path, files)], options.parse_amount("mission-time", given.mission_time)
    hours = Fraction(MISSION_TIME if hours is None else hours)
    if not is_open_psa(paths[0]) or {*(times or ())} == {float(hours)}:
        return
    if fixed := _mission_dependent_types(hours, paths, given, read):
        warn(
            f"at every time, the model's probability for {listing(fixed)} is that of a mission of "
            f"{time_text(float(hours))} hours; for one --t, give the same --mission-time"
        )


def life_columns(
    system: Any, tests: Any, p: Sequence[str], as_text: bool, tell: Callable[[str], None] = warn
) -> dict[str, list[Any]]:
    """The columns p, lower_life and upper_life: when the survival curves fall below each of `p`.

    If the two lives are within 10%, `tell` is called to warn that they are no confidence interval.
    """
    from npi_fast.systems.life import crossing_times, narrow_life_warning

    plain = [*map(plain_target, p)]
    levels = plain if {*map(type, plain)} == {float} else [*p]
    crossings = crossing_times(system, tests, levels)
    if message := narrow_life_warning(crossings):
        tell(message)
    columns = [plain, *(time_column(side, as_text) for side in crossings)]
    return dict(zip(LIFE_COLUMNS, columns, strict=True))
