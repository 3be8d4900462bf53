"""The bounds of a system, over the test data of some of its types."""

import json
import math
import re
import threading
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from npi_fast.arrays.axes import as_axis, either_axis
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import as_counts, listing, show
from npi_fast.core.results import BOUNDS, MEANINGS
from npi_fast.errors import ArgumentTypeError
from npi_fast.tables.question import (
    CHUNK_SECONDS,
    MOST_DEFAULT_CELLS,
    Axes,
    Contents,
    Question,
    Settings,
    Values,
    Variable,
    chunk_shape,
    either_part,
)
from npi_fast.tables.questions._shared import (
    as_bound_names,
    open_grid,
    relative_error,
    shape_of,
)

if TYPE_CHECKING:
    from npi_fast.systems.base import System
    from npi_fast.systems.type_data import Datum, TypeData

_QUANTITIES = ("n", "s", "failures")
# What every file system and store takes in a name, and keeps as it is.
_SAFE = re.compile(r"\w+([ .-]\w+)*")
_MOST_NAME_BYTES = 100
_CELL_SECONDS = 1e-7  # to put a cell's four bounds in their places


class _Swept(NamedTuple):
    """The names of a type's axes."""

    n: str
    s: str
    failures: str


def safe_names(types: Sequence[str]) -> dict[str, str]:
    """Each type's own name if an array's can hold it, and otherwise one made of its position."""
    safe: dict[str, str] = {}
    for name in types:
        fits = _SAFE.fullmatch(name) and len(name.encode()) <= _MOST_NAME_BYTES
        is_new = name.casefold() not in map(str.casefold, safe)  # some disks ignore case
        if fits and is_new and unicodedata.is_normalized("NFKC", name):
            safe[name] = name
    for position, name in enumerate(types, 1):
        label = f"type{position}"
        while name not in safe:
            if label in map(str.casefold, safe.values()):
                label += "_"
            else:
                safe[name] = label
    return {name: safe[name] for name in types}


class _Analysed:
    """A system that analyses its structure when first asked, on whichever thread that is."""

    def __init__(self, description: str) -> None:
        from npi_fast.systems.descriptions import described_system

        self.system = described_system(json.loads(description))
        self._lock = threading.Lock()

    def ready(self, data: "TypeData") -> "System":
        with self._lock:
            system = self.system._for_data(data)
            system._analyse(data.known)
        return system


_making = threading.Lock()
_made = lru_cache(maxsize=4)(_Analysed)  # so a process, or a worker, analyses a system once


def _split(name: str, data: Any) -> tuple[bool, Any]:
    """Whether a type's data are axes; and those, or else its one n and s or its probability."""
    from npi_fast.systems.type_data import as_data

    if not isinstance(data, Mapping):
        checked = as_data({name: data}, [name], "a table")
        if checked.known[0]:
            if checked.shape:
                raise ValueError(
                    f"type {show(name)}: a table takes one Known probability, not an array"
                )
            return False, {"failure": str(data._exact_failure())}
        if checked.shape:
            raise ValueError(
                f'type {show(name)}: a pair holds one n and one s; for axes give {{"n": ..., "s": ...}}'
            )
        (urn,) = checked.shapes()
        return False, [urn.a + urn.b - 1, urn.a]
    if "n" not in data or not set(data) <= set(_QUANTITIES):
        raise ValueError(
            f"type {show(name)}: its axes are n, and s or failures, not {listing(data) or 'none'}"
        )
    return True, data


def _fixed_datum(stored: Any) -> "Datum":
    if isinstance(stored, Mapping):
        from npi_fast.systems.known import Known

        return Known(failure=stored["failure"])
    n, s = stored
    n, s = as_counts({"n": n, "s": s}).values()
    return n, s


class SystemQuestion(Question):
    name = "system"
    required = ("system", "tests")
    optional = ("bounds",)
    variables = landmarks = tuple(BOUNDS)
    together = True

    def __init__(self, settings: Settings | None = None) -> None:
        """The settings are the `system`, the `fixed` types' data, and the `swept` types."""
        if settings is None:
            return
        self._description = json.dumps(settings["system"])
        self._types = [*settings["system"]["types"]]
        self._fixed = {name: _fixed_datum(own) for name, own in settings["fixed"].items()}
        self._known = tuple(
            isinstance(settings["fixed"].get(name), Mapping) for name in self._types
        )
        if sorted([*self._fixed, *settings["swept"]]) != sorted(self._types):
            raise ValueError("each type of the system must be either fixed or swept")
        self.settings = {
            "system": settings["system"],
            "fixed": {
                name: [*datum] if isinstance(datum, tuple) else settings["fixed"][name]
                for name, datum in self._fixed.items()
            },
            "swept": [*settings["swept"]],
        }
        self._swept = {
            name: _Swept(*(f"{quantity}_{safe}" for quantity in _QUANTITIES))
            for name, safe in safe_names(settings["swept"]).items()
        }
        meanings, stand_ins, aliases = dict(MEANINGS), dict[str, tuple[str, str]](), {}
        for name, axes in self._swept.items():
            stand_ins |= either_part(*axes)
            for quantity, axis in zip(_QUANTITIES, axes, strict=True):
                meanings[axis] = f"{MEANINGS[quantity]}, of the type {name}"
                aliases[f"{quantity}_{name}"] = axis
        self.meanings, self.stand_ins, self.aliases = meanings, stand_ins, aliases

    def with_settings(self, settings: Settings) -> Self:
        return type(self)(settings)

    def asked(self, arguments: Mapping[str, Any]) -> tuple[Self, Contents]:
        from npi_fast.systems.base import System
        from npi_fast.systems.inputs import for_each_type
        from npi_fast.systems.type_data import TypeData

        system, tests = arguments["system"], arguments["tests"]
        if not isinstance(system, System):
            raise ArgumentTypeError(
                f"system must be a system, such as a Network, not {show(system)}"
            )
        if is_from(tests, "pandas", "DataFrame", "Series"):
            raise ArgumentTypeError(
                "tests must map each type's name to its axes, or to a pair (n, s)"
            )
        data = for_each_type("tests", tests, system._types, "its test data")
        system._check_names(tests)
        split = {name: _split(name, own) for name, own in zip(system._types, data, strict=True)}
        for name in tests:
            if name not in split and isinstance(tests[name], Mapping):
                raise ValueError(
                    f"the system has no type {show(name)}; its types are {listing(system._types)}"
                )
        swept = [str(name) for name in tests if name in split and split[name][0]]
        if not swept:
            raise ValueError(
                'a table needs an axis: give a type a mapping such as {"n": range(1, 51)}'
            )
        system._for_data(TypeData(data))
        fixed = {name: own for name, (is_swept, own) in split.items() if not is_swept}
        question = type(self)({"system": system._description(), "fixed": fixed, "swept": swept})
        axes = {
            axis: split[name][1].get(quantity)
            for name, own in question._swept.items()
            for quantity, axis in zip(_QUANTITIES, own, strict=True)
        }
        return question, question.contents(
            Contents(axes, arguments.get("bounds", ("lower", "upper")))
        )

    def contents(self, given: Contents) -> Contents:
        axes = {}
        for n, s, failures in self._swept.values():
            axes[n] = as_axis(n, given.axes[n])
            name, axis = either_axis(
                s, given.axes.get(s), failures, given.axes.get(failures), axes[n]
            )
            axes[name] = axis
        return Contents(axes, as_bound_names(given.variables))

    def _analysed(self) -> _Analysed:
        with _making:
            return _made(self._description)

    def _fixed_data(self) -> "TypeData":
        from npi_fast.systems.type_data import TypeData

        return TypeData([self._fixed.get(name) for name in self._types])

    def _seconds(self, lengths: Mapping[str, int]) -> float:
        """Of a block. Its cells may share sums, so that depends on its shape."""
        pairs = [
            math.prod(lengths.get(axis, 1) for axis in self._swept.get(name, ()))
            for name in self._types
        ]
        system = self._analysed().system._for_data(self._fixed_data())
        return system._seconds_over(pairs, self._known) + _CELL_SECONDS * math.prod(pairs)

    def cell_seconds(self, axes: Axes) -> float:
        lengths = {name: len(axis) for name, axis in axes.items()}
        return self._seconds(lengths) / math.prod(lengths.values())

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        # The data of a later type share the sums over all earlier ones.
        names = (axis for name in self._types for axis in self._swept.get(name, ()) if axis in axes)
        return dict.fromkeys(reversed([*names]), MOST_DEFAULT_CELLS)

    def chunk_cells(self, axes: Axes) -> int:
        lengths, cells = {name: len(axis) for name, axis in axes.items()}, MOST_DEFAULT_CELLS
        limit = max(CHUNK_SECONDS, 2 * self._seconds({}))  # even one cell may take longer
        while cells > 1:
            shape = chunk_shape({}, lengths, cells, self.chunk_priority(axes))
            if self._seconds(dict(zip(axes, shape, strict=True))) <= limit:
                break
            cells //= 2
        return cells

    def _data(self, name: str, labels: Mapping[str, Any]) -> Any:
        """A type's n and s, or its known probability."""
        if name in self._fixed:
            return self._fixed[name]
        axes = self._swept[name]
        return labels[axes.n], labels[axes.s] if axes.s in labels else labels[axes.n] - labels[
            axes.failures
        ]

    def compute(self, variable: Variable, axes: Axes) -> Values:
        # Each type's valid pairs of n and s, and where they lie among all its pairs.
        data, places = dict(self._fixed), {}
        for name in filter(self._swept.__contains__, self._types):
            own = {axis: axes[axis] for axis in self._swept[name] if axis in axes}
            n, s = (x.ravel() * 1.0 for x in np.broadcast_arrays(*self._data(name, open_grid(own))))
            places[name] = valid = np.flatnonzero((s >= 0) & (s <= n))
            data[name] = n[valid], s[valid]
        lengths = shape_of(axes)
        values = np.full((len(BOUNDS), *np.multiply(lengths[::2], lengths[1::2])), np.nan)
        if all(map(len, places.values())):
            system = self._analysed().ready(self._fixed_data())
            found = system._bounds_over([data[name] for name in self._types])
            order = [1 + [*places].index(name) for name in self._swept]
            found = found.reshape(-1, *map(len, places.values())).transpose(0, *order)
            inside: Any = (slice(None), *np.ix_(*map(places.__getitem__, self._swept)))
            values[inside] = found
        return dict(zip(BOUNDS, values.reshape(-1, *lengths), strict=True))

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        system, bound = self._analysed().ready(self._fixed_data()), BOUNDS[variable.name]
        tests = {name: self._data(name, case) for name in self._types}
        pair = system.failure_bounds(tests) if bound.failure else system.bounds(tests)
        return relative_error(float(value), pair[bound.upper != bound.failure]), 2e-12

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        system, bound = self._analysed().ready(self._fixed_data()), BOUNDS[variable.name]
        tests = {name: self._data(name, case) for name in self._types}
        fails, works = system._certainties(tests, bound.upper)
        return (works, fails) if bound.failure else (fails, works)


QUESTIONS = (SystemQuestion(),)
