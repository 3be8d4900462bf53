"""`npi fuzzy`: the lower and upper probability for fuzzy test data."""

from decimal import InvalidOperation
from enum import StrEnum
from fractions import Fraction
from typing import Annotated, Any

import npi_fast
from npi_fast.cli.common import formatting, options, pictures
from npi_fast.cli.common.options import Format, one_count
from npi_fast.cli.common.output import Output
from npi_fast.core.arguments import show
from npi_fast.errors import TooLargeError

_ENDS = ("lower_left", "lower_right", "upper_left", "upper_right")
# From a mapping, so that mypy knows the values.
FuzzyMethod = StrEnum("FuzzyMethod", {"extension": "extension", "paired": "paired"})


def _fuzzy_number(name: str, text: str) -> Any:
    try:
        corners: list[Any] = [options.parse_number(name, x) for x in options.split_list(text)]
    except InvalidOperation:
        corners = []
    if len(corners) not in (1, 3, 4):
        raise ValueError(f"--{name} takes 1, 3 or 4 numbers, such as 2 or 1,2,3, not {show(text)}")
    if len(corners) == 1:
        return corners[0]
    try:
        return (npi_fast.Triangular if len(corners) == 3 else npi_fast.Trapezoidal)(*corners)
    except ValueError as error:
        raise ValueError(f"--{name}: {error}") from None


def _parse_levels(text: str) -> list[float]:
    try:
        return [float(Fraction(level)) for level in options.parse_axis("alpha", text)]
    except TooLargeError:
        raise
    except ValueError:
        raise ValueError(
            f"--alpha takes levels from 0 to 1, such as 0,0.5,1 or 0:1:0.1, not {show(text)}"
        ) from None


def _columns(found: Any) -> list[list[float]]:
    """The left and right ends of the alpha-cuts of the lower probability, then of the upper."""
    return [*found.lower.T.tolist(), *found.upper.T.tolist()]


def command(
    n: Annotated[str, "FUZZY", "Components tested."],
    s: Annotated[str, "FUZZY", "Tests that succeeded."],
    m: Annotated[str, "COUNT", "Components in the system."],
    k: Annotated[str, "COUNT", "Components that must work."] = "1",
    alpha: Annotated[str, "LEVELS", "Levels of membership."] = "0:1:0.05",
    method: Annotated[
        FuzzyMethod, "How the cuts of a fuzzy n and s combine."
    ] = FuzzyMethod.extension,
    format: options.FormatOption = Format.table,
    plot: options.Plot = None,
) -> None:
    """Print the cuts of the lower and upper probability, for fuzzy test data.

    FUZZY is a number, a triangle such as 1,2,3, or a trapezoid such as 1,2,3,4.

    \b
    Examples:
      npi fuzzy --n 4 --s 1,2,3 --m 5
      npi fuzzy --n 3,4,5 --s 1,2,3 --m 5 --method paired --alpha 0,0.5,1
    """
    from npi_fast.voting.fuzzy import alpha_cuts

    case = _fuzzy_number("n", n), _fuzzy_number("s", s), one_count("m", m), one_count("k", k)
    levels = _parse_levels(alpha)
    pictures.check_path(plot)
    found = npi_fast.fuzzy_bounds(*case, alpha=levels, method=method.value)
    in_logs = []  # of each end and of its complement, for what floats would round to 0 or 1
    if plot is not None or format is Format.table:
        in_logs = [alpha_cuts(*case, levels, method.value, x, log=True) for x in (False, True)]
    if plot is not None:
        import numpy as np

        from npi_fast.plot.inference import draw_cuts
        from npi_fast.plot.probability_axes import Probabilities

        cuts = Probabilities(*(np.array([x.lower, x.upper]) for x in (found, *in_logs)))
        pictures.save(plot, lambda ax: draw_cuts(ax, found.alpha, cuts))
    columns: list[Any] = _columns(found)
    if format is Format.table:
        logs, complements = map(_columns, in_logs)
        columns = [list(map(formatting.from_logs, *x)) for x in zip(logs, complements, strict=True)]
    Output(format).write_columns({"alpha": levels, **dict(zip(_ENDS, columns, strict=True))})
