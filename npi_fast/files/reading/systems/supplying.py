"""Giving a system the types that a caller lists, and the data of its sheets."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from npi_fast.advice import Option, naming
from npi_fast.domain import listing, show
from npi_fast.errors import warn
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet
from npi_fast.files.reading.sheets.findings import blaming
from npi_fast.files.reading.systems.drafts import Draft, Members
from npi_fast.files.reading.systems.names import Names
from npi_fast.files.reading.systems.records import TestRecords

_MOST_FAULTS = 20  # each takes a search for a like name
_NO_NAMES = "only the events of a fault tree and the nodes of a network can be put into types"

Fault = tuple[int, str, Callable[[], str]]  # a row or 0, its unknown name, and what to say of that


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


def _lack_of_type(draft: Draft, name: str, remark: str = "") -> str:
    if name in draft.gates:
        return draft.lack_of(name)
    if draft.noun is None:
        return f"the system has no type {show(name)}; it has {listing(draft.members)}"
    hint = Names(draft.members).hint(name)
    return f"the system has no type or {draft.noun} {show(name)}{remark}{hint}"


class _SheetNames:
    """Finds the system's types by a sheet's names, and gathers the names that it lacks."""

    def __init__(self, draft: Draft, sheet: str) -> None:
        self._draft, self._sheet = draft, sheet
        self.faults: list[Fault] = []
        self.spellings: dict[str, str] = {}  # the sheet's, by the system's

    def place(self, row: int) -> str:
        return f"{self._sheet}, row {row}" if row else self._sheet

    def add(self, name: str, row: int, kind: str | None, remark: str = "") -> None:
        """`kind` is the type that the name stands for, if any."""
        draft = self._draft
        if kind is None and (part := draft.components.find(name)):  # known, so never skipped
            kind = next(kind for kind, parts in draft.members.items() if part in parts)
            raise ValueError(
                f"{self.place(row)}: {show(name)} is of the type {show(kind)}, and a type's data "
                "are given once for all"
            )
        if kind is None:
            self.faults.append((row, name, partial(_lack_of_type, draft, name, remark)))
        elif (other := self.spellings.setdefault(kind, name)) != name:
            raise ValueError(
                f"{self.place(row)}: {show(other)} and {show(name)} both name the type "
                f"{show(kind)}; spell it in one way"
            )

    def end(self, skip_unknown: bool) -> None:
        sheet, faults = self._sheet, sorted(self.faults, key=lambda fault: fault[0])
        if skip_unknown and faults:
            names = dict.fromkeys(name for _, name, _ in faults)
            warn(f"{sheet}: {len(names):,} unknown names were left out: {listing(names)}")
        elif faults:
            lines = [f"row {row}: " * bool(row) + why() for row, _, why in faults[:_MOST_FAULTS]]
            lines += [f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
            is_short = len(lines) == 1 and faults[0][0]
            start = f"{sheet}, " if is_short else f"{sheet} does not fit the system:\n  "
            advice = f"If the sheet also serves other systems, add {Option('skip_unknown', True)}"
            raise ValueError(start + "\n  ".join(lines) + f"\n{advice}")
        if not self.spellings:
            types = listing(self._draft.members)
            raise ValueError(f"{sheet} names none of the system's types: {types}")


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
    if records._is_of_events and not draft.gates:
        raise ValueError(
            f"{records._name}: outside a fault tree, a probability could be of failing or of working; "
            f"say which, with {naming('failure_probability')} or {naming('reliability')}"
        )
    found = _SheetNames(draft, records._name)
    grouped = Names(kind for kind, parts in draft.members.items() if parts != [kind])
    groups = _groups(draft, records, found.faults)
    listed = {name: grouped.find(name) or name for name in groups}
    with blaming(records._name):
        draft.regroup({listed[name]: parts for name, parts in groups.items()})
    types = Names(draft.members)
    remark = f", and the row lists no {draft.noun}s for it in a column events"
    for name, record in records._by_type.items():
        if name in listed or not record.lists:
            found.add(name, record.row, listed.get(name) or types.find(name), remark)
    found.end(skip_unknown)
    for kind, name in found.spellings.items():
        draft.undeclared.pop(kind, None)
        if (data := records._by_type[name].data) is not None:
            draft.tests[kind] = data
    return {name: kind for kind, name in found.spellings.items()}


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


def supply_lifetimes(
    draft: Draft,
    types: Sequence[str],
    sheet: LifetimeSheet,
    recorded: Collection[str],
    skip_unknown: bool,
) -> list[str]:
    """Gives the types that got data. The system uses `types`; test records served `recorded`."""
    found, names = _SheetNames(draft, sheet.name), Names(draft.members)
    is_unnamed = [*sheet.by_type] == [""]
    for name in sheet.by_type:
        row = sheet.first_rows.get(name, 0) if name else 0
        kind = _only_type(draft, types, sheet.name) if is_unnamed else names.find(name)
        found.add(name, row, kind)
        if kind in recorded:
            raise ValueError(
                f"{found.place(row)}: the type {show(kind)} has data among the test records too; "
                "give it either those or lifetimes"
            )
    found.end(skip_unknown)
    draft.tests.update({kind: sheet.by_type[name] for kind, name in found.spellings.items()})
    return [*found.spellings]
