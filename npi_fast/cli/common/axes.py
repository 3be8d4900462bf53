"""The options that give axes, such as --n 1:50 and --n-pump 1:50, and the cases that axes span."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any

from typer.core import TyperCommand

from npi_fast.cli.common.options import Text, Texts, flag_of, parse_axis
from npi_fast.core.arguments import ALTERNATIVES, PARTS_OF, excess_message, in_domain, show
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError

Axes = Mapping[str, Sequence[Any]]

OF_A_TYPE = ("n", "s", "failures")  # the axes that a system has for each type of component
_GRID_ORDER = (*OF_A_TYPE, "m", "k", "spares")
_BAR_FROM = 10**5  # rows that take about a second to print
_BATCH_CELLS = 2**15

Failures = Annotated[Text, "--failures AXIS", "Tests that failed."]
P = Annotated[Text, "--p AXIS", "Targets, such as 0.9,0.99 or 95% or 0.9:0.99:0.01."]


@dataclass(frozen=True)
class DesignAxes:
    """The options for the axes of a k-out-of-m system."""

    m: Annotated[Text, "AXIS", "Components in the system."] = None
    k: Annotated[Text, "AXIS", "Components that must work."] = None
    spares: Annotated[Text, "AXIS", "Components that may fail, in place of --k."] = None


@dataclass(frozen=True)
class CaseAxes(DesignAxes):
    """The options for the axes of the tests, and of a k-out-of-m system."""

    n: Annotated[Text, "AXIS", "Components tested. An AXIS is 7, 1,2,5, 8:12 or 10:1000:10."] = None
    s: Annotated[Text, "AXIS", "Tests that succeeded."] = None
    failures: Failures = None

    @property
    def texts(self) -> dict[str, str | None]:
        """Each option's text, or None, by the name of its axis and in a grid's order."""
        return {name: getattr(self, name) for name in _GRID_ORDER}


@dataclass(frozen=True)
class TableAxes:
    """The options for the axes that a table may have beside those of `CaseAxes`."""

    p: P = None
    confidence: Annotated[Text, "AXIS", "Of each limit by itself, such as 0.9,0.95 or 95%."] = None
    axis: Annotated[
        Texts, "NAME=AXIS", "Any axis by its name; --NAME AXIS is short for it. May be repeated."
    ] = None

    def typed(self, counts: CaseAxes) -> list[tuple[str, str]]:
        """(name as typed, text of its values) for each axis given here or in `counts`."""
        declared = counts.texts | {"p": self.p, "confidence": self.confidence}
        texts = [(name, text) for name, text in declared.items() if text is not None]
        for pair in self.axis or ():
            name, _, text = pair.rpartition("=")  # a type's name may hold one too
            if not name:
                raise ValueError(
                    f"--axis takes a name, = and values, such as n=1:50, not {show(pair)}"
                )
            texts.append((name, text))
        return texts


class CommandWithAxes(TyperCommand):
    """A command that reads both --n-pump 1:50 and --n pump=1:50 as --axis n-pump=1:50."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        is_flag = {
            flag: getattr(parameter, "is_flag", False)
            for parameter in self.get_params(ctx)
            for flag in parameter.opts
            if flag.startswith("-")
        }
        done, rest = list[str](), list(args)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            flag, joined, value = word.partition("=")
            is_known, is_long = flag in is_flag, flag.startswith("--")
            # Without a value, an unknown option is a mistyped flag, which the parser will name.
            has_value = joined or (rest and (is_known or not re.match(r"-\D", rest[0])))
            if not (is_known or is_long) or is_flag.get(flag) or not has_value:
                done.append(word)
                continue
            value = value if joined else rest.pop(0)
            if not is_known:
                done += ["--axis", f"{flag[2:]}={value}"]
            elif flag[2:] in OF_A_TYPE and "=" in value:
                done += ["--axis", f"{flag[2:]}_{value}"]
            else:
                done += [word] if joined else [word, value]
        return super().parse_args(ctx, [*done, *rest])


def _underscored(name: str) -> str:
    return re.sub("[- ]", "_", name)


def _known_name(typed: str, known: Collection[str]) -> str:
    """The known name that `typed` means, ignoring case if need be; else `typed`. A - becomes _."""
    for form in (
        lambda x: re.sub("[-_]", "_", x, count=1),
        _underscored,
        lambda x: _underscored(x).lower(),
    ):
        if len(alike := [name for name in known if form(name) == form(typed)]) == 1:
            return alike[0]
    return _underscored(typed)


def by_name(texts: Iterable[tuple[str, str]], names: Mapping[str, str]) -> dict[str, str]:
    """{axis: text} from (option name, text) pairs. The axis is `names[name]`, or else the name."""
    found: dict[str, str] = {}
    for typed, text in texts:
        name = _known_name(typed, names)
        if (name := names.get(name, name)) in found:
            raise ValueError(f"{flag_of(name)} is given twice; list its values in one, as in 1,2,5")
        found[name] = text
    return found


def parse_axes(required: Iterable[str] = (), **texts: str | None) -> dict[str, Sequence[Any]]:
    """The values of each axis whose option was given. Those in `required` must be."""
    for name in required:
        if texts.get(name) is None:
            raise ValueError(f"the option --{name} is required")
    for one, other, _ in ALTERNATIVES:
        if texts.get(one) is not None and texts.get(other) is not None:
            raise ValueError(f"give either --{one} or --{other}, not both")
    return {name: parse_axis(name, text) for name, text in texts.items() if text is not None}


def _extent(axis: Sequence[int]) -> tuple[int, int]:
    return (axis[0], axis[-1]) if isinstance(axis, range) else (min(axis), max(axis))


def check_some_valid(axes: Mapping[str, Any], parts: Iterable[tuple[str, str]]) -> None:
    """Refuse axes with no valid case: for a pair in `parts`, such as (s, n), every s exceeds n."""
    for part, whole in parts:
        if part in axes and whole in axes:
            least, most = _extent(axes[part])[0], _extent(axes[whole])[1]
            if least > most:
                raise ValueError(excess_message(part, whole, least, most))


def with_defaults(axes: Axes) -> dict[str, Sequence[Any]]:
    """The axes in a grid's order, with s and k running over all their values unless given."""
    check_some_valid(axes, PARTS_OF)
    full = dict(axes)
    for part, other, whole in ALTERNATIVES:
        if whole in axes and part not in axes and other not in axes:
            full[part] = range(_extent(axes[whole])[1] + 1)
    return {name: full[name] for name in _GRID_ORDER if name in full}


def count_cells(axes: Axes, limit: int, advice: str) -> int:
    """The number of combinations of the axes' values. Past `limit`, raise with `advice`."""
    cells = math.prod(map(len, axes.values()))
    if cells > limit:
        raise TooLargeError(
            f"these axes make {cells:,} cases, past the limit of {limit:,}; {advice}"
        )
    return cells


def valid_cases(axes: Axes) -> list[dict[str, Any]]:
    """Each valid combination of the axes' values, found without loading NumPy."""
    cells = (dict(zip(axes, cell, strict=True)) for cell in product(*axes.values()))
    return [cell for cell in cells if in_domain(cell)]


def valid_batches(axes: Axes) -> Iterator[dict[str, Any]]:
    """The valid combinations of the axes' values, as batches of NumPy columns."""
    import numpy as np

    from npi_fast.arrays.batches import boxes
    from npi_fast.tables.rows import valid_rows

    cells = math.prod(shape := tuple(map(len, axes.values())))
    with tracking(None if cells >= _BAR_FROM else False, "Computing", cells) as advance:
        for box in boxes(shape, _BATCH_CELLS):
            parts = {x: np.array(axes[x][piece]) for x, piece in zip(axes, box, strict=True)}
            yield valid_rows(parts, {}, in_domain)
            advance(math.prod(map(len, parts.values())))
