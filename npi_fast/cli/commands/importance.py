"""`npi importance`: rank a system's components or types. Its table marks a rounded 0 or 1 with ~."""

import math
import warnings
from collections.abc import Mapping
from enum import StrEnum
from functools import cached_property
from itertools import islice
from typing import Annotated, Any

import npi_fast
from npi_fast.cli.common import formatting, lifetimes, options, pictures
from npi_fast.cli.common.output import Output, say
from npi_fast.cli.common.system_files import SystemOptions, SystemPaths
from npi_fast.core.progress import tracking
from npi_fast.systems import type_names, type_sizes

By = StrEnum("By", "component type")
_MEASURES = ("if_perfect", "if_failed", "birnbaum", "criticality")

_MIDDLING = 0.45  # not a half, at which the two ways of an xor would cancel
# The most components for which 0.45 to that power can still be told from 0, and 1 minus it from 1.
_MOST_FOR_ZERO, _MOST_FOR_ONE = 850, 35
_NOISE = 1e-13  # a double that is nearer to 1 has no three digits of its distance
_DRAWN = 25
_WIDEST_NAME = 100


class _Certainties:
    """Tells which measures of importance are exactly 0 or 1, and not just rounded to them.

    That depends only on which component states are possible, so ranking again with moderate
    failure probabilities shows it. Each such ranking is made only when needed.
    """

    def __init__(self, system: Any, tests: Mapping[str, Any], by: Any, t: float | None) -> None:
        self._system, self._tests, self._by, self._t = system, tests, by, t
        self._size = sum(type_sizes(system))

    def _ranking_at(self, failure: float) -> Mapping[Any, Any]:
        """The importance measures if each type that may work or fail has P(fails) = `failure`."""
        from npi_fast.systems.base import data_at

        # The first ranking gave any warnings about the data, and no digits are needed here.
        with warnings.catch_warnings(action="ignore"):
            urns = data_at(self._system, self._tests, self._t)[0].urns()
            tests = {
                name: npi_fast.Known(failure=failure if urn.a and urn.b else int(not urn.a))
                for name, urn in zip(type_names(self._system), urns, strict=True)
            }
            return npi_fast.importance(self._system, tests, self._by)

    @cached_property
    def _middling(self) -> Mapping[Any, Any]:
        return self._ranking_at(_MIDDLING)

    @cached_property
    def _rare(self) -> Mapping[Any, Any] | None:
        """The ranking when components seldom fail; None if the system is not monotone."""
        from npi_fast.systems.base import check_monotone

        try:
            check_monotone(self._system, (False,) * len(type_names(self._system)))
        except ValueError:
            return None
        # A monotone system then mostly works, unless it never can.
        return self._ranking_at(0.25 / self._size)

    def is_zero(self, name: Any, measure: str) -> bool:
        return self._size <= _MOST_FOR_ZERO and not getattr(self._middling[name], measure)

    def is_one(self, name: Any, measure: str) -> bool:
        if isinstance(self._system, npi_fast.SurvivalSignature):  # whose states may work by chance
            from npi_fast.systems.base import certain_outcomes

            fixed = {**self._tests, name: npi_fast.Known(failure=int(measure == "if_failed"))}
            return certain_outcomes(self._system, fixed, upper=False, t=self._t)[0]
        if self._size <= _MOST_FOR_ONE:
            return bool(getattr(self._middling[name], measure) > 1 - _NOISE)
        return self._rare is not None and getattr(self._rare[name], measure) > 0.5


def _readable_rows(
    system: Any, tests: Mapping[str, Any], by: str, found: Mapping[Any, Any], t: float | None
) -> list[list[str]]:
    """Each component's or type's four importance measures as text; ~0 and ~1 are only rounded."""
    sure, failure = _Certainties(system, tests, by, t), system.failure_bounds(tests, t=t).upper

    def text(name: Any, measure: str) -> str:
        part = found[name]
        if (value := getattr(part, measure)) == 0:
            return "0" if sure.is_zero(name, measure) else "~0"
        if not value > 0:
            return f"{value:.6g}"
        if value < 1 - _NOISE:
            return formatting.stored(value, False, False)
        if measure in ("if_perfect", "if_failed"):
            return "1" if sure.is_one(name, measure) else "~1"
        if measure == "birnbaum" and not sure.is_one(name, "if_failed"):
            return "~1"
        # What a difference lacks of 1 is if_perfect, which has all its digits.
        if not part.if_perfect:
            return "1" if sure.is_zero(name, "if_perfect") else "~1"
        rest = part.if_perfect / failure if measure == "criticality" else part.if_perfect
        return formatting.chance(value, rest, False, False)

    return [[text(name, measure) for measure in _MEASURES] for name in found]


def _draw(found: Any, first: int | None, ax: Any) -> None:
    from npi_fast.plot.systems import MOST_ROWS, draw_importance

    draw_importance(found, "criticality", min(first or _DRAWN, MOST_ROWS), ax, may_grow=True)


def command(
    *,
    file: SystemPaths,
    given: SystemOptions,
    by: Annotated[By | None, "component by default, in a fault tree or a network."] = None,
    t: Annotated[options.Text, "--t --time --at TIME", "For types with lifetimes: when."] = None,
    first: Annotated[str | None, "COUNT", "Only so many rows."] = None,
    exact: options.Exact = False,
    plot: options.Plot = None,
    output: Output,
) -> None:
    """Rank a system's components, or its types, by how much they matter.

    \b
    if_perfect   The upper probability that the system fails, if this cannot fail
    if_failed    The same, if this has failed
    birnbaum     Their difference
    criticality  The share of the upper failure probability that goes if this cannot fail

    \b
    Examples:
      npi importance plant.xml --tests records.csv --first 10 --plot weakest.png
      npi importance plant.toml --by type -o importance.xlsx
      npi importance plant.toml --lifetimes hours.csv --t 5000
    """
    if (rows := options.optional_count("first", first)) == 0:
        raise ValueError("--first must be at least 1")
    times = lifetimes.parse_times(t)
    if times and len(times) > 1:
        raise ValueError(f"--t takes one time here, not {len(times):,}")
    time = times[0] if times else None
    pictures.check_path(plot)
    with tracking(None, "Ranking", None):
        system, tests, *_ = read = given.read(file).read
        if times:
            lifetimes.warn_of_fixed_types(file, given, read, times)
            lifetimes.warn_of_ended_tests(tests, times)
        elif timed := lifetimes.timed_types(system, tests):
            subject = lifetimes.having_lifetimes(timed)
            raise ValueError(f"{subject}, so give --t: the time at which to rank")
        has_names = isinstance(system, npi_fast.FaultTree | npi_fast.Network)
        if by is By.component and not has_names:
            raise ValueError("only a fault tree and a network name their components; use --by type")
        unit: Any = "component" if has_names and by is not By.type else "type"
        found = npi_fast.importance(system, tests, unit, exact=exact, t=time)
        shown = dict(islice(found.items(), rows))
        values: list[list[Any]]
        if exact:
            values = [[*map(str, row)] for row in shown.values()]
        elif output.is_readable:
            values = _readable_rows(system, tests, unit, shown, time)
        else:  # JSON has no infinity
            values = [[x if math.isfinite(x) else None for x in row] for row in shown.values()]
    pictures.save(plot, lambda ax: _draw(found, rows, ax))
    names = [unit, *map(str, shown)]
    if output.is_readable:  # a plant's names can be longer than a table pads by itself
        width = min(max(map(len, names)), _WIDEST_NAME)
        names = [name.rjust(width) for name in names]
    columns = dict(zip(_MEASURES, map(list, zip(*values, strict=True)), strict=True))
    output.write([names[0], *_MEASURES], [{names[0]: names[1:], **columns}])
    if len(shown) < len(found) and output.is_readable and output.path is None:
        say(f"These are the first {len(shown):,} of {len(found):,}.")
