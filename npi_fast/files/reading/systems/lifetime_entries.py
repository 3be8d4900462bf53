"""The lifetimes of a type, as a system file lists them."""

from collections.abc import Mapping
from typing import Any

from npi_fast.domain import is_number
from npi_fast.files.reading.lifetimes.times import checked_time
from npi_fast.files.reading.systems.documents import Entry
from npi_fast.lifetimes.data import Lifetimes

TIMES, CENSORED, COUNTS = LIFETIME_KEYS = ("times", "censored", "counts")


def _time(entry: Entry) -> float:
    if not is_number(number := entry.number()):
        raise entry.expected("a time, as a plain number")
    with entry.blamed():
        return checked_time(number)


def _flag(entry: Entry) -> bool:
    """A number could be the time of a suspension, or another tool's code for a failure."""
    if not isinstance(entry.value, bool):
        raise entry.expected("true if the unit still worked at its time, or false if it failed")
    return entry.value


def read_lifetime_entries(kind: Entry, fields: Mapping[str, Entry]) -> Lifetimes:
    if TIMES not in fields:
        given = next(key for key in LIFETIME_KEYS if key in fields)
        raise kind.fault(
            f"{given} has an element for each of the times, but the key times is missing"
        )
    times = [*map(_time, fields[TIMES].items())]
    lists: dict[str, Any] = {}
    for key, read in ((CENSORED, _flag), (COUNTS, Entry.whole)):
        if key in fields:
            lists[key] = [*map(read, fields[key].items())]
            if len(lists[key]) != len(times):
                raise fields[key].fault(
                    f"there must be an element for each of the {len(times):,} times, but there are "
                    f"{len(lists[key]):,}"
                )
    with kind.blamed():
        return Lifetimes(times, **lists) if times else Lifetimes([])
