"""Lookup tables of a system's bounds, as the test counts of some of its component types vary."""

import json
import math
import re
import threading
import unicodedata
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from npi_fast.arrays.axes import as_axis, either_axis
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import as_counts, listing, show
from npi_fast.core.results import BOUNDS, MEANINGS
from npi_fast.errors import ArgumentTypeError
from npi_fast.systems import type_names
from npi_fast.tables import question
from npi_fast.tables.question import Axes, Question, Settings, TableContents, Values, Variable
from npi_fast.tables.questions._shared import as_bound_names, open_grid, relative_error, shape_of

if TYPE_CHECKING:
    from npi_fast.systems.base import System
    from npi_fast.systems.type_data import Datum

_QUANTITIES = ("n", "s", "failures")
# What every file system and store takes in a name, and keeps as it is.
_SAFE = re.compile(r"\w+([ .-]\w+)*")
_MOST_NAME_BYTES = 100
_CELL_SECONDS = 1e-7  # to put a cell's four bounds in their places
_making = threading.Lock()  # so that threads do not each make their own system


def safe_names(types: Sequence[str]) -> dict[str, str]:
    """For each component type, a name safe in file paths: its own, or else "type" and a number."""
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


@lru_cache(maxsize=4)
def _described(description: str) -> tuple["System", Any]:
    """The system that a JSON text describes, and a lock to hold during its costly set-up."""
    from npi_fast.systems.descriptions import described_system

    return described_system(json.loads(description)), threading.Lock()


def _as_stored(name: str, data: Any) -> Any:
    """A component type's constant (n, s) or `Known` as JSON: [n, s] or {"failure": "1/100"}."""
    from npi_fast.systems.type_data import data_without_lifetimes

    checked = data_without_lifetimes({name: data}, [name], "a table")
    if checked.shape:
        why = (
            "a table takes one Known probability, not an array"
            if checked.known[0]
            else 'a pair holds one n and one s; for axes give {"n": ..., "s": ...}'
        )
        raise ValueError(f"type {show(name)}: {why}")
    ((a, b, is_tested, _),) = checked.urns()
    return [a + b - 1, a] if is_tested else {"failure": str(Fraction(b, a + b))}


def _fixed_datum(stored: Any) -> "Datum":
    """A component type's constant test counts (n, s) or known probability, read from JSON."""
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
    variables = identifying_arrays = tuple(BOUNDS)
    computes_all = True

    def __init__(self, settings: Settings | None = None) -> None:
        """Set up a table from `settings`: "system" describes the system, "fixed" has the data of
        constant component types, and "swept" names the types whose test counts are axes."""
        if settings is None:
            return
        self._description = json.dumps(settings["system"])
        self._types = [*settings["system"]["types"]]
        self._fixed = {name: _fixed_datum(own) for name, own in settings["fixed"].items()}
        swept = [*settings["swept"]]
        if sorted([*self._fixed, *swept]) != sorted(self._types):
            raise ValueError("each type of the system must be either fixed or swept")
        pairs = {name: [*datum] for name, datum in self._fixed.items() if isinstance(datum, tuple)}
        fixed = {**settings["fixed"], **pairs}  # with the counts as plain integers
        self.settings = {"system": settings["system"], "fixed": fixed, "swept": swept}
        self.swept = {  # the names of each swept type's axes n, s and failures
            name: tuple(f"{quantity}_{safe}" for quantity in _QUANTITIES)
            for name, safe in safe_names(swept).items()
        }
        meanings, stand_ins, aliases = dict(MEANINGS), dict[str, tuple[str, str]](), {}
        for name, axes in self.swept.items():
            stand_ins |= question.stand_ins_for_sum(*axes)
            for quantity, axis in zip(_QUANTITIES, axes, strict=True):
                meanings[axis] = f"{MEANINGS[quantity]}, of the type {name}"
                aliases[f"{quantity}_{name}"] = axis
        self.meanings, self.stand_ins, self.aliases = meanings, stand_ins, aliases

    def with_settings(self, settings: Settings) -> Self:
        return type(self)(settings)

    def from_arguments(self, arguments: Mapping[str, Any]) -> tuple[Self, TableContents]:
        from npi_fast.systems.base import System, for_data, warn_of_unused_data
        from npi_fast.systems.descriptions import describe_system
        from npi_fast.systems.inputs import for_each_type
        from npi_fast.systems.type_data import TypeData

        system, tests = arguments["system"], arguments["tests"]
        if not isinstance(system, System):
            need = "system must be a system, such as a Network"
            raise ArgumentTypeError(f"{need}, not {show(system)}")
        if is_from(tests, "pandas", "DataFrame", "Series"):
            raise ArgumentTypeError(
                "tests must map each type's name to its axes, or to a pair (n, s)"
            )
        types = type_names(system)
        data = for_each_type("tests", tests, types, "its test data")
        warn_of_unused_data(system, tests)
        fixed, given_axes = {}, {}
        for name, own in zip(types, data, strict=True):
            if not isinstance(own, Mapping):
                fixed[name] = _as_stored(name, own)
            elif "n" in own and set(own) <= set(_QUANTITIES):
                given_axes[name] = own
            else:
                need = f"type {show(name)}: its axes are n, and s or failures"
                raise ValueError(f"{need}, not {listing(own) or 'none'}")
        for name in tests:
            if name not in types and isinstance(tests[name], Mapping):
                known = listing(types)
                raise ValueError(f"the system has no type {show(name)}; its types are {known}")
        if not (swept := [str(name) for name in tests if name in given_axes]):
            advice = 'give a type a mapping such as {"n": range(1, 51)}'
            raise ValueError(f"a table needs an axis: {advice}")
        for_data(system, TypeData(data))
        new = type(self)({"system": describe_system(system), "fixed": fixed, "swept": swept})
        axes = {
            axis: given_axes[name].get(quantity)
            for name, own in new.swept.items()
            for quantity, axis in zip(_QUANTITIES, own, strict=True)
        }
        bounds = arguments.get("bounds", ("lower", "upper"))
        return new, new.check_contents(TableContents(axes, bounds))

    def check_contents(self, given: TableContents) -> TableContents:
        axes = {}
        for n, s, failures in self.swept.values():
            axes[n] = as_axis(n, given.axes[n])
            parts = s, given.axes.get(s), failures, given.axes.get(failures)
            name, axis = either_axis(*parts, axes[n])
            axes[name] = axis
        return TableContents(axes, as_bound_names(given.variables))

    def _system(self, analysed: bool = True) -> tuple["System", tuple[bool, ...]]:
        """(The tabulated system, simplified; whether each type has a known probability).

        With `analysed`, the first thread to ask does the costly set-up, such as a BDD; others wait.
        """
        from npi_fast.systems.base import for_data
        from npi_fast.systems.evaluators import evaluator_for
        from npi_fast.systems.type_data import TypeData

        with _making:
            system, lock = _described(self._description)
        data = TypeData([self._fixed.get(name) for name in self._types])
        if not analysed:
            return for_data(system, data), data.known
        with lock:
            system = for_data(system, data)
            _ = evaluator_for(system, data.known, on_grid=True).work
        return system, data.known

    def _seconds(self, lengths: Mapping[str, int]) -> float:
        """Rough seconds for the system's bounds on a grid of test counts of these axis lengths."""
        from npi_fast.systems.evaluators import grid_seconds

        pairs = [
            math.prod(lengths.get(axis, 1) for axis in self.swept.get(name, ()))
            for name in self._types
        ]
        return grid_seconds(*self._system(analysed=False), pairs) + _CELL_SECONDS * math.prod(pairs)

    def cell_seconds(self, axes: Axes) -> float:
        lengths = {name: len(axis) for name, axis in axes.items()}
        return self._seconds(lengths) / math.prod(lengths.values())

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        # The data of a later type share the sums over all earlier ones.
        names = (axis for name in self._types for axis in self.swept.get(name, ()) if axis in axes)
        return dict.fromkeys(reversed([*names]), question.MOST_DEFAULT_CELLS)

    def chunk_cells(self, axes: Axes) -> int:
        cells = question.MOST_DEFAULT_CELLS
        limit = max(question.CHUNK_SECONDS, 2 * self._seconds({}))  # even one cell may take longer
        while cells > 1 and self._seconds(self.chunk_shape(axes, {}, cells)) > limit:
            cells //= 2
        return cells

    def _data(self, name: str, labels: Mapping[str, Any]) -> Any:
        """A component type's (n, s) at the axis values `labels`, or else its constant data."""
        if name in self._fixed:
            return self._fixed[name]
        n, s, failures = self.swept[name]
        return labels[n], labels[s] if s in labels else labels[n] - labels[failures]

    def compute(self, variable: Variable, axes: Axes) -> Values:
        from npi_fast.systems.base import bounds_on_grid

        # Each type's valid pairs of n and s, and where they lie among all its pairs.
        data, places = dict(self._fixed), {}
        for name in filter(self.swept.__contains__, self._types):
            own = {axis: axes[axis] for axis in self.swept[name] if axis in axes}
            n, s = (x.ravel() * 1.0 for x in np.broadcast_arrays(*self._data(name, open_grid(own))))
            places[name] = valid = np.flatnonzero((s >= 0) & (s <= n))
            data[name] = n[valid], s[valid]
        lengths = shape_of(axes)
        values = np.full((len(BOUNDS), *np.multiply(lengths[::2], lengths[1::2])), np.nan)
        if all(map(len, places.values())):
            found = bounds_on_grid(self._system()[0], [data[name] for name in self._types])
            order = [1 + [*places].index(name) for name in self.swept]
            found = found.reshape(-1, *map(len, places.values())).transpose(0, *order)
            inside: Any = (slice(None), *np.ix_(*map(places.__getitem__, self.swept)))
            values[inside] = found
        return dict(zip(BOUNDS, values.reshape(-1, *lengths), strict=True))

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        system, bound = self._system()[0], BOUNDS[variable.name]
        tests = {name: self._data(name, case) for name in self._types}
        pair = system.failure_bounds(tests) if bound.failure else system.bounds(tests)
        return relative_error(float(value), pair[bound.upper != bound.failure]), 2e-12

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        from npi_fast.systems.base import certain_outcomes

        system, bound = self._system()[0], BOUNDS[variable.name]
        tests = {name: self._data(name, case) for name in self._types}
        fails, works = certain_outcomes(system, tests, bound.upper)
        return (works, fails) if bound.failure else (fails, works)


QUESTIONS = (SystemQuestion(),)
