"""The table `types` of a system file."""

from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from npi_fast.domain import is_number
from npi_fast.files.reading.lifetimes.times import checked_time
from npi_fast.files.reading.numerals import read_probability
from npi_fast.files.reading.sheets.counts import TESTS
from npi_fast.files.reading.systems.documents import Entry
from npi_fast.files.reading.systems.drafts import TestData, known, tested_and_worked
from npi_fast.files.reading.systems.record_schema import CHANCES, FAILURE, PROBABILITY, RELIABILITY
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.planning.costs import as_amount
from npi_fast.systems.inputs import as_type_names

TIMES, CENSORED, COUNTS = LIFETIME_KEYS = ("times", "censored", "counts")
_LISTS = ("events", "components")
_EITHER = f"could be of failing or of working; write {FAILURE} or {RELIABILITY}"


class Types(NamedTuple):
    entries: dict[str, Entry]  # of all, with data or without
    tests: TestData
    costs: dict[str, Fraction] | None
    lists: dict[str, Entry]  # of events or nodes


def _known(entry: Entry, key: str) -> Any:
    if not (is_number(entry.value) or isinstance(entry.value, str)):
        raise entry.expected("a probability from 0 to 1")
    with entry.blamed():
        return known(read_probability(key, entry.value), key == RELIABILITY)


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


def _lifetimes(kind: Entry, fields: dict[str, Entry]) -> Lifetimes:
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


def _data(kind: Entry, fields: dict[str, Entry], in_tree: bool) -> Any:
    counts, chances = ([key for key in keys if key in fields] for keys in (TESTS, CHANCES))
    if timed := [key for key in LIFETIME_KEYS if key in fields]:
        for other in counts + chances:
            raise kind.fault(f"give lifetimes or other data, not both {timed[0]} and {other}")
        return _lifetimes(kind, fields)
    if chances and len(counts + chances) > 1:
        raise kind.fault(f"give counts or one probability, not {' and '.join(counts + chances)}")
    if chances == [PROBABILITY] and not in_tree:
        raise kind.fault(f"outside a fault tree, a probability {_EITHER}")
    if chances:
        return _known(fields[chances[0]], chances[0])
    if counts == ["failures"]:
        # The key failure is a count's. As in Known(failure=1e-4), it holds what no count can be.
        given = fields["failures"]
        is_fraction = isinstance(given.value, Decimal) and 0 < float(given.value) < 1
        if is_fraction and given.place.casefold().endswith(".failure"):
            return _known(given, FAILURE)
    numbers = {key: fields[key].whole() for key in counts}
    if len(numbers) == 1:
        lack = "n" if "n" not in numbers else "s or failures"
        other = f"; a known probability has the key {FAILURE}" * ("failures" in numbers)
        raise kind.fault(
            f"the test data are missing {lack} (s of n tested components worked){other}"
        )
    with kind.blamed():
        return tested_and_worked(numbers) if numbers else None


def read_types(entry: Entry | None, in_tree: bool) -> Types:
    table = {} if entry is None else entry.table()
    if entry is not None and table:
        with entry.blamed():
            as_type_names(table)
    tests, costs, lists = {}, {}, {}
    for name, kind in table.items():
        if is_number(kind.value) and not in_tree and 0 <= float(kind.value) <= 1:
            raise kind.fault(f"outside a fault tree, a bare number {_EITHER}")
        if in_tree and (is_number(kind.value) or isinstance(kind.value, str)):
            fields = {FAILURE: kind}
        elif isinstance(kind.value, list) and in_tree:
            fields = {"events": kind}
        else:
            fields = kind.fields((), (*TESTS, "cost", *CHANCES, *_LISTS, *LIFETIME_KEYS))
        if (data := _data(kind, fields, in_tree)) is not None:
            tests[name] = data
        if all(key in fields for key in _LISTS):
            raise kind.fault("give events or components, not both")
        for key in fields.keys() & _LISTS:
            lists[name] = fields[key]
        if "cost" in fields:
            cost = fields["cost"].number()
            with kind.blamed():
                costs[name] = as_amount("cost", cost, may_be_zero=False)
    for name, kind in table.items():
        if costs and name not in costs:
            raise kind.fault("the cost is missing; give one for every type or for none")
    return Types(table, tests, costs or None, lists)
