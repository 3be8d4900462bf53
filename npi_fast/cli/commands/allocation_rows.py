"""The rows of `npi allocate`: a column for every place, or a row for each place that gained."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import print_records, say

if TYPE_CHECKING:
    from npi_fast.planning.allocation import Allocation, Step

Record = dict[str, Any]
Chances = Callable[["Allocation | Step"], tuple[Any, Any]]  # lower and upper_failure, to print

# The columns of counts can be read while they are this few, or their headings this short in all.
_FEW_COLUMNS, _NARROW = 12, 100
_NOTHING_ADDED = dict.fromkeys(("subsystem", "type", "added", "count"))


class Layout(StrEnum):
    auto = "auto"
    wide = "wide"
    long = "long"


def _headings(found: "Allocation") -> Iterator[str]:
    """A1, B1, … as on Coolen's slides; or pump[inlet] where the short names could be misread."""
    names, types = found.subsystem_names, found.system._types
    numbered = names == tuple(str(i + 1) for i in range(len(names)))
    short = numbered and not any(kind[-1].isdigit() for kind in types)
    return (f"{kind}{name}" if short else f"{kind}[{name}]" for name in names for kind in types)


def _is_too_wide(found: "Allocation") -> bool:
    width = 0
    for columns, heading in enumerate(_headings(found), 1):
        width += len(heading) + 2
        if columns > _FEW_COLUMNS and width > _NARROW:
            return True
    return False


def _wide(found: "Allocation", result: "Allocation | Step") -> Record:
    counts = [m for part in zip(*result.system.counts.values(), strict=True) for m in part]
    columns = dict(zip(_headings(found), counts, strict=True))
    if len(columns) < len(counts):
        raise ValueError(
            "brackets in the names of types and subsystems give two columns one name; "
            "add --layout long"
        )
    return columns


def _long(
    found: "Allocation", result: "Allocation | Step", kind: str, part: int, added: int
) -> Record:
    count = result.system._cells[result.system._types.index(kind), part]
    return {"subsystem": found.subsystem_names[part], "type": kind, "added": added, "count": count}


def print_allocation(found: "Allocation", chances: Chances, format: Format, layout: Layout) -> None:
    """A row for each greedy step, or else the one answer."""

    def record(extra: int, result: "Allocation | Step", places: Record) -> Record:
        lower, failure = chances(result)
        outcome = {"lower": lower, "upper_failure": failure, "cost": result.cost}
        proof = {} if found.steps else {"proven_optimal": found.proven_optimal}
        return {"extra": extra, **places, **outcome, **proof}

    def of_step(step: "Step") -> Record:
        if wide:
            return _wide(found, step)
        if step.type is None or step.subsystem is None:
            return _NOTHING_ADDED
        return _long(found, step, step.type, step.subsystem, 1)

    narrowed = layout is Layout.auto and format is Format.table and _is_too_wide(found)
    wide, extra = not narrowed and layout is not Layout.long, sum(map(sum, found.added.values()))
    if found.steps:
        print_records([record(step.extra, step, of_step(step)) for step in found.steps], format)
    elif wide:
        print_records([record(extra, found, _wide(found, found))], format)
    else:
        gains = [
            _long(found, found, kind, part, row[part])
            for part in range(len(found.subsystem_names))
            for kind, row in found.added.items()
            if row[part]
        ]
        if format is Format.table:
            print_records([record(extra, found, {})], format)
            if gains:
                print()
                print_records(gains, format)
        else:
            print_records([record(extra, found, x) for x in gains or [_NOTHING_ADDED]], format)
    if narrowed:
        columns = len(found.subsystem_names) * len(found.added)
        say(f"Only what was added is shown; --layout wide gives all {columns:,} counts.")
