"""What a command must say about a system whose types have lifetimes, or have none."""

import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import npi_fast
from npi_fast.cli.common.option_numbers import amount
from npi_fast.cli.common.system_files import SystemOptions
from npi_fast.cli.common.times import time_text
from npi_fast.domain import listing, show
from npi_fast.errors import warn

if TYPE_CHECKING:
    from npi_fast import Lifetimes
    from npi_fast.files.reading.systems.system_files import SystemFile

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
    from npi_fast.files.reading.open_psa.models import is_open_psa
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
