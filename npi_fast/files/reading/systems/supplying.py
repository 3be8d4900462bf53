"""Giving a system the types that a caller lists, and the data of its sheets."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from npi_fast.advice import Option, naming
from npi_fast.domain import listing, show
from npi_fast.errors import warn
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet
from npi_fast.files.reading.systems.drafts import Draft, Members
from npi_fast.files.reading.systems.names import Names
from npi_fast.files.reading.systems.records import TestRecords

_MOST_FAULTS = 20  # each takes a search for a like name
_NO_NAMES = "only the events of a fault tree and the nodes of a network can be put into types"

Fault = tuple[int, str, Callable[[], str]]  # a row or 0, its unknown name, and what to say of that


def _grouped_types(draft: Draft) -> Names:
    return Names(kind for kind, parts in draft.members.items() if parts != [kind])


def supply_types(draft: Draft, types: Mapping[str, Sequence[str]]) -> None:
    """Each text is a name, a list of names, or a pattern."""
    if draft.noun is None:
        raise ValueError(_NO_NAMES)
    groups: Members = {}
    for kind, texts in types.items():
        parts = groups[kind] = []
        for found, unknown in map(draft.components.in_list, texts):
            if unknown:
                raise ValueError(f"in the type {show(kind)}: {draft.lack_of(unknown[0])}")
            parts += found
        if not parts:
            raise ValueError(f"the type {show(kind)} lists no {draft.noun}")
    draft.regroup(groups)


def lack_of_type(draft: Draft, name: str) -> str:
    if (part := draft.components.find(name)) is not None:
        kind = next(kind for kind, parts in draft.members.items() if part in parts)
        return f"{show(name)} is of the type {show(kind)}, and a type's data are given once for all"
    if name in draft.gates:
        return draft.lack_of(name)
    if draft.noun is None:
        return f"the system has no type {show(name)}; it has {listing(draft.members)}"
    return (
        f"the system has no type or {draft.noun} {show(name)}, and the row lists no {draft.noun}s "
        f"for it in a column events{Names(draft.members).hint(name)}"
    )


def settle(faults: list[Fault], sheet: str, skip_unknown: bool) -> None:
    faults.sort(key=lambda fault: fault[0])
    if skip_unknown and faults:
        names = dict.fromkeys(name for _, name, _ in faults)
        warn(f"{sheet}: {len(names):,} unknown names were left out: {listing(names)}")
    elif faults:
        lines = [f"row {row}: " * bool(row) + cause() for row, _, cause in faults[:_MOST_FAULTS]]
        lines += [f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
        is_short = len(lines) == 1 and faults[0][0]
        start = f"{sheet}, " if is_short else f"{sheet} does not fit the system:\n  "
        raise ValueError(
            start
            + "\n  ".join(lines)
            + f"\nIf the sheet also serves other systems, add {Option('skip_unknown', True)}"
        )


def _groups(draft: Draft, records: TestRecords, faults: list[Fault]) -> Members:
    groups: Members = {}
    for name, record in records._by_type.items():
        if record.lists and draft.noun is None:
            raise ValueError(f"{records._name}, row {record.lists[0][0]}: {_NO_NAMES}")
        for row, text in record.lists:
            found, unknown = draft.components.in_list(text)
            faults += [(row, part, partial(draft.lack_of, part)) for part in unknown]
            if found:
                groups.setdefault(name, []).extend(found)
    return groups


def supply_records(draft: Draft, records: TestRecords, skip_unknown: bool) -> dict[str, str]:
    """Gives the system's spelling of each of the sheet's types that it has."""
    sheet, faults = records._name, list[Fault]()
    if records._is_of_events and not draft.gates:
        raise ValueError(
            f"{sheet}: outside a fault tree, a probability could be of failing or of working; say "
            f"which, with {naming('failure_probability')} or {naming('reliability')}"
        )
    groups, grouped = _groups(draft, records, faults), _grouped_types(draft)
    spelled = {name: grouped.find(name) or name for name in groups}
    try:
        draft.regroup({spelled[name]: parts for name, parts in groups.items()})
    except ValueError as error:
        raise ValueError(f"{sheet}: {error}") from None
    types, rows = Names(draft.members), dict[str, int]()
    for name, record in records._by_type.items():
        kind = spelled.get(name) if record.lists else types.find(name)
        if kind is None:
            if not record.lists and draft.components.find(name):  # no stranger, so never skipped
                raise ValueError(f"{sheet}, row {record.row}: {lack_of_type(draft, name)}")
            if not record.lists:
                faults.append((record.row, name, partial(lack_of_type, draft, name)))
        elif rows.setdefault(kind, record.row) != record.row:
            raise ValueError(
                f"{sheet}: rows {rows[kind]} and {record.row} both name the type {show(kind)}; "
                "spell it in one way"
            )
        else:
            spelled[name] = kind
            draft.undeclared.pop(kind, None)
            if record.data is not None:
                draft.tests[kind] = record.data
    settle(faults, sheet, skip_unknown)
    if not spelled:
        raise ValueError(f"{sheet} names none of the system's types: {listing(draft.members)}")
    return spelled


def _only_type(draft: Draft, types: Sequence[str], sheet: str) -> str:
    """That which a sheet with no column of types must be of."""
    lacking = [kind for kind in types if kind not in draft.tests]
    if len(fitting := lacking or types) == 1:
        return fitting[0]
    raise ValueError(
        f"{sheet} names no type, and could be of any of the system's types"
        f"{' that lack data' * bool(lacking)}: {listing(fitting)}. Add a column type, or name one "
        f"with {naming('group')}"
    )


def _lack(draft: Draft, name: str) -> str:
    if draft.noun is None or name in draft.gates:
        return lack_of_type(draft, name)
    return f"the system has no type or {draft.noun} {show(name)}{Names(draft.members).hint(name)}"


def supply_lifetimes(
    draft: Draft,
    types: Sequence[str],
    sheet: LifetimeSheet,
    recorded: Collection[str],
    skip_unknown: bool,
) -> list[str]:
    """Gives the types that got data. The system uses `types`; test records served `recorded`."""
    names, faults, spellings = Names(draft.members), list[Fault](), dict[str, str]()
    for name, data in sheet.by_type.items():
        row = sheet.first_rows.get(name, 0) if name else 0
        place = f"{sheet.name}, row {row}" if row else sheet.name
        kind = (
            _only_type(draft, types, sheet.name) if [*sheet.by_type] == [""] else names.find(name)
        )
        if kind is None and draft.components.find(name):  # no stranger, so never skipped
            raise ValueError(f"{place}: {lack_of_type(draft, name)}")
        if kind is None:
            faults.append((row, name, partial(_lack, draft, name)))
        elif spellings.setdefault(kind, name) != name:
            raise ValueError(
                f"{place}: {show(spellings[kind])} and {show(name)} both name the type "
                f"{show(kind)}; spell it in one way"
            )
        elif kind in recorded:
            raise ValueError(
                f"{place}: the type {show(kind)} has data among the test records too; give it "
                "either those or lifetimes"
            )
        else:
            draft.tests[kind] = data
    settle(faults, sheet.name, skip_unknown)
    if not spellings:
        raise ValueError(f"{sheet.name} names none of the system's types: {listing(draft.members)}")
    return [*spellings]
