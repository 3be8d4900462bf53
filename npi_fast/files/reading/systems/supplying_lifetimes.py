"""Giving a system's types the data of a sheet of lifetimes."""

from collections.abc import Collection, Sequence
from functools import partial

from npi_fast.domain import listing, show
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet
from npi_fast.files.reading.systems.drafts import Draft
from npi_fast.files.reading.systems.names import Names
from npi_fast.files.reading.systems.supplying import Fault, lack_of_type, settle


def _only_type(draft: Draft, types: Sequence[str], sheet: str) -> str:
    """That which a sheet with no column of types must be of."""
    lacking = [kind for kind in types if kind not in draft.tests]
    if len(fitting := lacking or types) == 1:
        return fitting[0]
    raise ValueError(
        f"{sheet} names no type, and could be of any of the system's types"
        f"{' that lack data' * bool(lacking)}: {listing(fitting)}. Add a column type, or name one "
        "with --column group=HEADER"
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
