"""`npi plan`: the best mix of tests and components for a k-out-of-m system."""

from dataclasses import asdict
from typing import Annotated

import typer

import npi_fast
from npi_fast.cli.common import formatting, options
from npi_fast.cli.common.options import Format, Text, one_count, parse_amount
from npi_fast.cli.common.output import print_records


def command(
    k: Annotated[str, "COUNT", "Components that must work."],
    test_cost: Annotated[str, "COST", "Of one test."],
    component_cost: Annotated[str, "COST", "Of one component."],
    p: Annotated[Text, "P", "The lower probability to show."] = None,
    budget: Annotated[Text, "COST", "In place of --p."] = None,
    failures: Annotated[
        str, typer.Option(metavar="COUNT", help="Tests that may fail.", show_default=False)
    ] = "0",
    max_tests: Annotated[Text, "COUNT", "A limit on n."] = None,
    max_components: Annotated[Text, "COUNT", "A limit on m."] = None,
    format: options.FormatOption = Format.table,
) -> None:
    """Find the best mix of tests (n) and components (m).

    That is the cheapest whose lower probability reaches --p, or the one with the greatest lower
    probability within --budget.

    \b
    Examples:
      npi plan --k 8 --test-cost 1 --component-cost 20 --p 0.95
      npi plan --k 8 --test-cost 1 --component-cost 20 --budget 300 --failures 1
    """
    if (p is None) == (budget is None):
        raise ValueError("give exactly one of --p and --budget")
    needed, failed = one_count("k", k), one_count("failures", failures)
    found = npi_fast.plan(
        needed,
        test_cost=parse_amount("test-cost", test_cost),
        component_cost=parse_amount("component-cost", component_cost),
        p=options.parse_target("p", p),
        budget=parse_amount("budget", budget),
        failures=failed,
        max_tests=options.optional_count("max-tests", max_tests),
        max_components=options.optional_count("max-components", max_components),
    )
    row = asdict(found)
    if format is Format.table:
        row["lower"], row["upper_failure"] = formatting.lower_and_failure(
            found.lower, found.upper_failure, found.n == failed, needed == 0
        )
    print_records([row], format)
