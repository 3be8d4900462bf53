"""`npi allocate`: where to add components to a series of subsystems."""

from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import npi_fast
from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.formatting import readable_chances
from npi_fast.cli.common.lifetimes import refuse_lifetimes
from npi_fast.cli.common.options import Format, Text
from npi_fast.cli.common.output import best_found, end_search, print_records, say
from npi_fast.cli.common.system_files import SystemOptions, SystemPaths, check_data
from npi_fast.systems import cells_of, type_names

if TYPE_CHECKING:
    from npi_fast.planning.allocation import Allocation, Step

# From a mapping, so that mypy knows the values.
AllocationMethod = StrEnum("AllocationMethod", {"optimal": "optimal", "greedy": "greedy"})
Layout = StrEnum("Layout", "auto wide long")
_Record = dict[str, Any]
_Result: TypeAlias = "Allocation | Step"

# The wide layout is readable up to this many columns, or up to this total width of their headings.
_FEW_COLUMNS, _NARROW = 12, 100
_NOTHING_ADDED = dict.fromkeys(("subsystem", "type", "added", "count"))


def _headings(found: "Allocation") -> Iterator[str]:
    """A heading for each type in each subsystem: A1 (type A, subsystem 1), or pump[inlet]."""
    names, types = found.subsystem_names, type_names(found.system)
    numbered = names == tuple(str(i + 1) for i in range(len(names)))
    short = numbered and not any(name[-1].isdigit() for name in types)  # as on Coolen's slides
    return (f"{x}{name}" if short else f"{x}[{name}]" for name in names for x in types)


def _is_too_wide(found: "Allocation") -> bool:
    widths = accumulate(len(heading) + 2 for heading in _headings(found))
    return any(width > _NARROW for width in islice(widths, _FEW_COLUMNS, None))


def _wide(found: "Allocation", result: _Result) -> _Record:
    """One allocation as one output row, with a column for each type's count in each subsystem."""
    counts = [m for part in zip(*result.system.counts.values(), strict=True) for m in part]
    columns = dict(zip(_headings(found), counts, strict=True))
    if len(columns) < len(counts):
        raise ValueError(
            "brackets in the names of types and subsystems give two columns one name; "
            "add --layout long"
        )
    return columns


def _long(found: "Allocation", result: _Result, name: str, part: int, added: int) -> _Record:
    """An output row for the type `name` in subsystem `part`: the components added, and in all."""
    count = cells_of(result.system)[type_names(result.system).index(name), part]
    return {"subsystem": found.subsystem_names[part], "type": name, "added": added, "count": count}


def _print_allocation(found: "Allocation", tests: Any, format: Format, layout: Layout) -> None:
    """Print a row for each step of a greedy search, or else the one best allocation."""

    def record(extra: int, result: _Result, cells: _Record) -> _Record:
        chances: tuple[Any, Any] = result.lower, result.upper_failure
        if format is Format.table:
            chances = readable_chances(result.system, tests, False, *chances)
        outcome = {"lower": chances[0], "upper_failure": chances[1], "cost": result.cost}
        proof = {} if found.steps else {"proven_optimal": found.proven_optimal}
        return {"extra": extra, **cells, **outcome, **proof}

    def of_step(step: "Step") -> _Record:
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
            _long(found, found, name, part, row[part])
            for part in range(len(found.subsystem_names))
            for name, row in found.added.items()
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


def command(
    file: SystemPaths,
    given: SystemOptions,
    extra: Annotated[Text, "COUNT", "Add so many components."] = None,
    budget: options.Budget = None,
    target: Annotated[Text, "P", "Reach this lower probability most cheaply."] = None,
    method: Annotated[
        AllocationMethod, "greedy prints a row for each step."
    ] = AllocationMethod.optimal,
    time_limit: Annotated[float, "SECONDS", "For the search; 60 by default."] = 60.0,
    only_present: Annotated[bool, "Add only types that a subsystem holds already."] = False,
    format: options.FormatOption = Format.table,
    plot: options.Plot = None,
    layout: Annotated[
        Layout,
        "wide has a column for each type in each subsystem, and long a row for each "
        "addition. auto is wide, unless a table would be too wide to read.",
    ] = Layout.auto,
) -> None:
    """Find where extra components raise the lower probability most.

    Give one of --extra, --budget and --target. Costs come from the file, and are 1 if it has none.
    The column B2 is the number of type B in subsystem 2, with what was added. Ctrl-C prints the
    best answer so far.

    \b
    Examples:
      npi allocate plant.toml --extra 18 --method greedy
      npi allocate plant.toml --target 0.99 --only-present
    """
    if sum(goal is not None for goal in (extra, budget, target)) != 1:
        raise ValueError("give exactly one of --extra, --budget and --target")
    is_greedy = method is AllocationMethod.greedy
    if plot is not None and not is_greedy:
        raise ValueError("--plot draws the steps of --method greedy")
    pictures.check_path(plot)
    budget, target = options.parse_amount("budget", budget), options.parse_target("target", target)
    count, read = options.optional_count("extra", extra), given.read(file, needs_data=False).read
    if not isinstance(read.system, npi_fast.VotingSeries):
        raise ValueError(
            f"{file[0]} has no subsystems, and components can be added only to those; npi "
            "importance shows its weakest parts, and npi plan-tests what to test"
        )
    check_data(read.system, read.tests)
    refuse_lifetimes("allocate", read.system, read.tests)
    search = partial(
        npi_fast.allocate,
        read.system,
        read.tests,
        extra=count,
        budget=budget,
        costs=read.costs,
        target=target,
        method=method.value,
        time_limit=time_limit,
        only_present=only_present,
        subsystem_names=read.subsystem_names,
    )
    found, interrupted = best_found(search)
    pictures.save(plot, lambda ax: npi_fast.plot.allocation(found, ax=ax))
    _print_allocation(found, read.tests, format, layout)
    what = "These are the steps" if found.steps else "This is the best found"
    interruption = f"{what} so far; the answer is not proven optimal" if interrupted else None
    end_search(interruption, target is not None, not (is_greedy or found.proven_optimal))
