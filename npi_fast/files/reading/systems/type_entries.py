"""The table `types` of a system file."""

from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from npi_fast.domain import is_number
from npi_fast.files.reading.cases.vocabulary import TESTS
from npi_fast.files.reading.systems.documents import Entry
from npi_fast.files.reading.systems.lifetime_entries import LIFETIME_KEYS, read_lifetime_entries
from npi_fast.files.reading.systems.record_columns import FAILURE, PROBABILITY, RELIABILITY
from npi_fast.files.reading.systems.record_rows import CHANCES, read_probability
from npi_fast.files.reading.systems.type_data import TestData, known, tested_and_worked
from npi_fast.planning.costs import as_amount
from npi_fast.systems.inputs import as_type_names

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


def _data(kind: Entry, fields: dict[str, Entry], in_tree: bool) -> Any:
    counts, chances = ([key for key in keys if key in fields] for keys in (TESTS, CHANCES))
    if timed := [key for key in LIFETIME_KEYS if key in fields]:
        for other in counts + chances:
            raise kind.fault(f"give lifetimes or other data, not both {timed[0]} and {other}")
        return read_lifetime_entries(kind, fields)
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
