"""`npi plan-tests`: which further tests of a system's types raise its lower probability most."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import options
from npi_fast.cli.common.formatting import readable_chances
from npi_fast.cli.common.lifetimes import refuse_lifetimes
from npi_fast.cli.common.options import Text, Texts, parse_amount, parse_probability
from npi_fast.cli.common.output import Output, best_found, end_search, print_table
from npi_fast.cli.common.system_files import Model, SystemOptions, SystemPaths
from npi_fast.core.arguments import listing, show
from npi_fast.errors import warn
from npi_fast.systems import type_names

_TOTAL_COLUMNS = ("lower", "upper_failure", "cost", "proven_optimal")
_TYPE_COLUMNS = ("type", "added", "n", "s", "type_cost")


def _costs(model: Model, pairs: Sequence[str]) -> dict[str, Fraction]:
    """The cost of one test of each type that may be tested, from the sheet and --cost's `pairs`."""
    from npi_fast.files.reading.systems.builder import NameIndex

    read, types = model.read, NameIndex(type_names(model.read.system))
    counted = [name for name in type_names(read.system) if isinstance(read.tests[name], tuple)]
    if not counted:
        raise ValueError(
            "every type has a known probability, which no test can change; give test records with "
            "--tests"
        )
    given: dict[str, Fraction] = {}
    for pair in pairs:
        typed, _, text = pair.rpartition("=")
        if not typed.strip():
            raise ValueError(
                f"--cost takes a type, = and a cost, such as pump=450; not {show(pair)}"
            )
        if (name := types.find(typed)) is None:
            hint = types.hint(typed) or f"; those with counts are {listing(counted)}"
            raise ValueError(f"--cost {pair}: the system has no type {show(typed)}{hint}")
        if name in given:
            raise ValueError(f"--cost gives the type {show(name)} twice")
        if name not in counted:
            raise ValueError(f"--cost {pair}: that type has a known probability, and no counts")
        given[name] = Fraction(parse_amount("cost", text))
    if not (costs := model.test_costs | given):
        if read.costs:
            warn(
                "the file's costs are of components, so each test counts as 1; --cost gives its own"
            )
        return dict.fromkeys(counted, Fraction(1))
    if fixed := [name for name in costs if not isinstance(read.tests[name], tuple)]:
        warn(f"no test is planned for {listing(fixed)}, whose probability is known")
    if unpriced := [name for name in counted if name not in costs]:
        warn(f"no test is planned for {listing(unpriced)}, for lack of a cost")
    return {name: costs[name] for name in counted if name in costs}


def _write(found: Any, system: Any, costs: Mapping[str, Fraction], output: Output) -> None:
    """Write a plan's totals and a row for each type: as two readable tables, or else as one."""
    from npi_fast.planning.search import plain_amount

    chances: Sequence[Any] = (found.lower, found.upper_failure)
    if output.is_readable:
        chances = readable_chances(system, found.tests, False, *chances)
    rows = [
        (name, added := found.added.get(name, 0), *found.tests[name], plain_amount(added * cost))
        for name, cost in costs.items()
    ]
    by_type = {name: [row[i] for row in rows] for i, name in enumerate(_TYPE_COLUMNS)}
    outcome = (*chances, found.cost, found.proven_optimal)
    totals = {name: [x] for name, x in zip(_TOTAL_COLUMNS, outcome, strict=True)}
    if not output.is_readable:
        output.write_columns(by_type | {name: x * len(rows) for name, x in totals.items()})
        return
    with output.text() as file:
        print_table([*totals], [totals], file)
        print(file=file)
        print_table(_TYPE_COLUMNS, [by_type], file)


def command(
    *,
    file: SystemPaths,
    given: SystemOptions,
    target: Annotated[Text, "P", "Reach this lower probability of working most cheaply."] = None,
    target_failure: Annotated[Text, "Q", "The same as --target 1-Q."] = None,
    budget: options.Budget = None,
    cost: Annotated[Texts, "TYPE=COST", "Of one test; may be repeated."] = None,
    time_limit: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="For the search; 60 by default.", show_default=False),
    ] = 60.0,
    output: Output,
) -> None:
    """Find which further tests, if all succeed, raise the lower probability most.

    Give one of --target, --target-failure and --budget. Only types with a cost, from the sheet or
    from --cost, are tested; if there is none, all types with counts are, at a cost of 1. Ctrl-C
    prints the best plan so far.

    \b
    Examples:
      npi plan-tests plant.xml --tests records.csv --target 0.9995
      npi plan-tests plant.toml --budget 5000 --cost pump=400 --cost valve=50
    """
    if sum(goal is not None for goal in (target, target_failure, budget)) != 1:
        raise ValueError("give exactly one of --target, --target-failure and --budget")
    goal = None if target is None else parse_probability("target", target)
    if target_failure is not None:
        goal = 1 - parse_probability("target-failure", target_failure)
    budget, model = parse_amount("budget", budget), given.read(file, with_costs=True)
    system, tests, *_ = model.read
    refuse_lifetimes("plan-tests", system, tests)
    costs = _costs(model, cost or ())
    search = partial(npi_fast.plan_tests, system, tests, target=goal, budget=budget)
    found, interrupted = best_found(lambda: search(costs=costs, time_limit=time_limit))
    _write(found, system, costs, output)
    interruption = "This is the best found so far; it is not proven optimal"
    end_search(interruption if interrupted else None, goal is not None, not found.proven_optimal)
