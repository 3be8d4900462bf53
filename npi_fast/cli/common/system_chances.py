"""A system's probabilities as text."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from npi_fast.cli.common import formatting

if TYPE_CHECKING:
    from npi_fast.systems.base import System


def readable_chances(
    system: "System",
    tests: Mapping[str, Any],
    upper: bool,
    works: float,
    fails: float,
    t: float | None = None,
) -> tuple[str, str]:
    """A system's probabilities of working and of failing as text, where 0 and 1 are never rounded."""
    from npi_fast.systems.base import certain_outcomes

    certain = (False, False) if works and fails else certain_outcomes(system, tests, upper, t)
    return formatting.lower_and_failure(works, fails, *certain)


naming_the_estimate = nullcontext
