"""npi plan-tests"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import options
from npi_fast.cli.common.lifetimes import refuse_lifetimes
from npi_fast.cli.common.option_values import amount, probability
from npi_fast.cli.common.options import Format, option
from npi_fast.cli.common.output import INTERRUPTED, Output, print_table, say
from npi_fast.cli.common.system_chances import naming_the_estimate, readable_chances
from npi_fast.cli.common.system_files import Model, SystemOptions, SystemPaths, with_system_options
from npi_fast.core.arguments import listing, show
from npi_fast.errors import warn

_OF_A_TYPE = ("type", "added", "n", "s", "type_cost")


def _costs(model: Model, pairs: Sequence[str]) -> dict[str, Fraction]:
    """Of one test of each type that may be tested."""
    from npi_fast.files.reading.systems.drafts import Names

    read, types = model.read, Names(model.read.system._types)
    counted = [kind for kind in read.system._types if isinstance(read.tests[kind], tuple)]
    if not counted:
        raise ValueError(
            "every type has a known probability, which no test can change; give test records with "
            "--tests"
        )
    given: dict[str, Fraction] = {}
    for pair in pairs:
        name, _, text = pair.rpartition("=")
        if not name.strip():
            raise ValueError(
                f"--cost takes a type, = and a cost, such as pump=450; not {show(pair)}"
            )
        if (kind := types.find(name)) is None:
            hint = types.hint(name) or f"; those with counts are {listing(counted)}"
            raise ValueError(f"--cost {pair}: the system has no type {show(name)}{hint}")
        if kind in given:
            raise ValueError(f"--cost gives the type {show(kind)} twice")
        if kind not in counted:
            raise ValueError(f"--cost {pair}: that type has a known probability, and no counts")
        given[kind] = Fraction(amount("cost", text))
    if not (costs := model.test_costs | given):
        if read.costs:
            warn(
                "the file's costs are of components, so each test counts as 1; --cost gives its own"
            )
        return dict.fromkeys(counted, Fraction(1))
    if fixed := [kind for kind in costs if not isinstance(read.tests[kind], tuple)]:
        warn(f"no test is planned for {listing(fixed)}, whose probability is known")
    if unpriced := [kind for kind in counted if kind not in costs]:
        warn(f"no test is planned for {listing(unpriced)}, for lack of a cost")
    return {kind: costs[kind] for kind in counted if kind in costs}


def _write(found: Any, system: Any, costs: Mapping[str, Fraction], destination: Output) -> None:
    from npi_fast.planning.search import plain_amount

    chances: Sequence[Any] = (found.lower, found.upper_failure)
    if destination.is_readable:
        chances = readable_chances(system, found.tests, False, *chances)
    rows = [
        (kind, added := found.added.get(kind, 0), *found.tests[kind], plain_amount(added * cost))
        for kind, cost in costs.items()
    ]
    by_type = {name: [row[i] for row in rows] for i, name in enumerate(_OF_A_TYPE)}
    whole = {
        "lower": chances[0],
        "upper_failure": chances[1],
        "cost": found.cost,
        "proven_optimal": found.proven_optimal,
    }
    if not destination.is_readable:
        columns = by_type | {name: [value] * len(rows) for name, value in whole.items()}
        destination.write([*columns], [columns])
        return
    with destination.text() as file:
        print_table([*whole], [{name: [value] for name, value in whole.items()}], file)
        print(file=file)
        print_table(_OF_A_TYPE, [by_type], file)


@with_system_options
def command(
    file: SystemPaths,
    given: SystemOptions,
    target: Annotated[
        str | None,
        option("--target", "P", "Reach this lower probability of working most cheaply."),
    ] = None,
    target_failure: Annotated[
        str | None, option("--target-failure", "Q", "The same as --target 1-Q.")
    ] = None,
    budget: Annotated[str | None, option("--budget", "COST", "Spend at most this much.")] = None,
    cost: Annotated[
        list[str] | None, option("--cost", "TYPE=COST", "Of one test; may be repeated.")
    ] = None,
    time_limit: Annotated[
        float, option("--time-limit", "SECONDS", "For the search; 60 by default.")
    ] = 60.0,
    format: options.FormatOption = Format.table,
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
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
    goal = None if target is None else probability("target", target)
    goal = goal if target_failure is None else 1 - probability("target-failure", target_failure)
    budget, destination = amount("budget", budget), Output.chosen(output, format, overwrite)
    model = given.read(file, with_costs=True)
    refuse_lifetimes("plan-tests", model.read.system, model.read.tests)
    system, costs, interrupted = model.read.system, _costs(model, cost or ()), False
    try:
        with naming_the_estimate():
            found = npi_fast.plan_tests(
                system,
                model.read.tests,
                target=goal,
                budget=budget,
                costs=costs,
                time_limit=time_limit,
            )
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "best"):
            say("Interrupted before there was any answer.")
            raise typer.Exit(INTERRUPTED) from None
        found, interrupted = interrupt.best, True
    _write(found, system, costs, destination)
    if interrupted:
        short = ", and may fall short of the target" * (goal is not None)
        say(f"Interrupted. This is the best found so far; it is not proven optimal{short}.")
        raise typer.Exit(INTERRUPTED)
    if not found.proven_optimal:
        say("This is the best found, but the search stopped at its limit of time or size.")
