"""A system's probabilities as text, and the advice where they cannot be found."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from npi_fast.cli.common import formatting
from npi_fast.errors import TooLargeError

if TYPE_CHECKING:
    from npi_fast.systems.base import System

_ESTIMATE = re.compile(r"`?\b(npi(_fast)?\.)?estimate\b(\(\))?`?")


def readable_chances(
    system: "System",
    tests: Mapping[str, Any],
    upper: bool,
    works: float,
    fails: float,
    t: float | None = None,
) -> tuple[str, str]:
    is_zero, is_one = (False, False) if works and fails else system._certainties(tests, upper, t)
    return formatting.lower_and_failure(works, fails, is_zero, is_one)


@contextmanager
def naming_the_estimate() -> Iterator[None]:
    """Where the library's error points to its function `estimate`, point to the option."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(_ESTIMATE.sub("npi system --estimate", str(error))) from None
