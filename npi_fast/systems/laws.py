"""What is known of each type, in the one form that every structure takes.

A type is an urn with weights a for working and b for failing. With test data each outcome adds 1
to its own weight: (a, b) starts at (s, n - s + 1) for the lower probability, and at (s + 1, n - s)
for the upper. With a known probability it adds nothing, and (a, b) are the two probabilities.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, block_of, common_shape
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.kinds import check_same_labels
from npi_fast.arrays.unwrapping import is_from
from npi_fast.domain import LARGEST_COUNT, Index, show
from npi_fast.exact.systems import Shapes
from npi_fast.systems.inputs import for_each_type, tested_and_worked
from npi_fast.systems.known import Known
from npi_fast.systems.labels import counts_of_type, data_by_type

AreKnown = tuple[bool, ...]  # for each type
Datum = tuple[Any, Any] | Known  # checked n and s, as integers or arrays


class Laws(NamedTuple):
    """A row for each case, and a column for each type."""

    a: Floats
    b: Floats
    known: AreKnown


def urn_of(datum: Datum, upper: bool) -> tuple[Any, Any]:
    if isinstance(datum, Known):
        return datum.reliability, datum.failure
    n, s = datum
    return s + upper, n - s + (not upper)


def _numbers_of(datum: Datum) -> tuple[Any, Any]:
    return (datum.failure, datum.reliability) if isinstance(datum, Known) else datum


class TypeData:
    """The checked data of a system's types, which broadcast to `shape`."""

    def __init__(self, data: Sequence[Datum], shape: tuple[int, ...] = ()) -> None:
        self.data, self.shape = data, shape
        self.known = tuple(isinstance(datum, Known) for datum in data)

    def laws(self, sides: Sequence[bool] = (False,), box: Box | None = None) -> Laws:
        """The cases of a box, or all, for each side in turn: True is the upper probability."""
        box = tuple(slice(0, length) for length in self.shape) if box is None else box
        lengths = [piece.stop - piece.start for piece in box]
        numbers = [x for datum in self.data for x in _numbers_of(datum)]
        arrays = {i: x for i, x in enumerate(numbers) if isinstance(x, np.ndarray) and x.ndim}
        both: NDArray[Any] = np.empty((len(sides), *lengths, len(numbers)))
        both[...] = [0 if i in arrays else x for i, x in enumerate(numbers)] if arrays else numbers
        for i, array in arrays.items():
            both[..., i] = block_of(np.broadcast_to(array, self.shape), box)
        tested = 1.0 - np.array(self.known)
        upper = np.reshape(sides, (-1, *[1] * (len(lengths) + 1))) * tested
        a = both[..., 1::2] + upper
        b = both[..., 0::2] - tested * both[..., 1::2] + (tested - upper)
        return Laws(a.reshape(-1, len(self.data)), b.reshape(-1, len(self.data)), self.known)

    def shapes(self, upper: bool = False, index: Index = ()) -> list[Shapes]:
        """One case, in whole numbers."""
        found = []
        for datum in self.data:
            if isinstance(datum, Known):
                fails, whole = datum._exact_failure(self.shape, index).as_integer_ratio()
                found.append(Shapes(whole - fails, fails, 0))
            else:
                n, s = (
                    int(np.broadcast_to(x, self.shape)[index] if np.ndim(x) else x) for x in datum
                )
                found.append(Shapes(*urn_of((n, s), upper)))
        return found


def _is_plain_pair(datum: Any) -> bool:
    is_pair = type(datum) is tuple and len(datum) == 2
    return (
        is_pair
        and type(datum[0]) is type(datum[1]) is int
        and 0 <= datum[1] <= datum[0] <= LARGEST_COUNT
    )


def as_data(tests: Any, types: Sequence[str]) -> TypeData:
    if is_from(tests, "pandas", "DataFrame"):
        tests = data_by_type(tests, types)
    data = for_each_type("tests", tests, types, "(n, s)")
    given, arrays = dict[str, Any](), dict[str, NDArray[Any]]()
    for place, (kind, datum) in enumerate(zip(types, data, strict=True)):
        if isinstance(datum, Known):
            if isinstance(datum.failure, np.ndarray):
                name = f"{datum._name} of {kind!r}"
                given[name], arrays[name] = datum._labelled, datum.failure
        elif not _is_plain_pair(datum):
            try:
                counts = counts_of_type(datum)
                pair = tested_and_worked(counts)
            except ValueError as error:
                raise type(error)(f"type {show(kind)}: {error}") from None
            data[place] = pair
            given |= {f"{name} of {kind!r}": value for name, value in counts.items()}
            arrays |= {
                f"{name} of {kind!r}": x for name, x in zip("ns", pair, strict=True) if x.ndim
            }
    if not arrays:
        return TypeData(data)
    check_same_labels(given)
    return TypeData(data, common_shape(arrays))
