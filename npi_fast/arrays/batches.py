"""Array arguments: converting and broadcasting them, and cutting them into blocks for kernels.

Only a block at a time is ever copied or converted, so memory is the output plus a bounded buffer.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.unwrapping import unwrap
from npi_fast.core import arguments
from npi_fast.core.arguments import LARGEST_COUNT, Index, is_count, is_missing, is_number
from npi_fast.errors import ArgumentTypeError

Box = tuple[slice, ...]  # a block of an array: one slice for each dimension
Arrays = Mapping[str, NDArray[Any]]  # by the names of their arguments
_Column = NDArray[np.int64]
KernelColumns = tuple[_Column, _Column, _Column, _Column, int]


def _elements(value: Any) -> Any:
    is_nested = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return [*map(_elements, value)] if is_nested else value


def as_array(name: str, value: Any, *, keep_types: bool = False) -> NDArray[Any]:
    """An argument as an array, NaN where masked. With `keep_types`, list items keep their types."""
    try:
        plain = unwrap(value)
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be an array of numbers") from None
    try:
        array = np.asarray(plain)
    except ValueError:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from None
    is_listed = isinstance(plain, list | tuple)
    if keep_types and is_listed and not all(isinstance(x, float) for x in plain):
        return np.array(_elements(plain), dtype=object)
    return array


def as_target_array(p: Any) -> NDArray[Any]:
    """Target probabilities as an array, types kept: a widened float32 0.9 would not read as 0.9."""
    return as_array("p", p, keep_types=True)


def as_numbers(name: str, value: Any) -> NDArray[Any]:
    """An array of counts, not yet checked for their range or for missing values."""
    array = as_array(name, value)
    if array.dtype.kind == "O":
        for index, element in np.ndenumerate(array):
            if not (is_number(element) or is_missing(element)):
                arguments.as_count(name, element, index)
    elif array.dtype.kind not in "iuf" and array.size:
        first = f" such as {array.flat[0].item()!r}" if array.ndim else f": {array.item()!r}"
        raise ArgumentTypeError(
            f"{name} must hold whole numbers, not {array.dtype.name} values{first}"
        )
    return array


def common_shape(arrays: Arrays) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the arguments do not broadcast together: {shapes}") from None


def broadcast(arrays: Arrays, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    """Arrays broadcast to a shape. One that has it is left alone, which saves microseconds."""
    return {
        name: array if array.shape == shape else np.broadcast_to(array, shape)
        for name, array in arrays.items()
    }


def even_slices(length: int, longest: int) -> Iterator[slice]:
    """The fewest slices of at most `longest` that cover a length, as equal as can be."""
    pieces = -(-length // longest)
    return (slice(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces))


def boxes(shape: Sequence[int], cells: int) -> Iterator[Box]:
    """Slice tuples that cut an array into blocks of at most `cells` elements, C-contiguous."""
    if math.prod(shape) <= cells:
        if all(shape):
            yield tuple(slice(0, length) for length in shape)
        return
    cut = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= cells)
    whole = tuple(slice(0, length) for length in shape[cut + 1 :])
    for outer in product(*map(range, shape[:cut])):
        for piece in even_slices(shape[cut], cells // math.prod(shape[cut + 1 :])):
            yield (*(slice(i, i + 1) for i in outer), piece, *whole)


def index_in(box: Box, position: int) -> Index:
    """The index in the whole array of element number `position` of the flattened block `box`."""
    inner = np.unravel_index(position, [piece.stop - piece.start for piece in box])
    return tuple(int(piece.start + i) for piece, i in zip(box, inner, strict=True))


def counts_at(arrays: Arrays, box: Box, position: int) -> dict[str, int]:
    """The counts (n, s, ...) at `position` in the flattened block `box`; raises if invalid."""
    index = index_in(box, position)
    return arguments.as_counts({name: array[index] for name, array in arrays.items()}, index)


def first_index(is_marked: NDArray[np.bool_]) -> Index:
    """The index of the first true element in C order, given that there is one."""
    return tuple(map(int, np.unravel_index(is_marked.argmax(), is_marked.shape)))


def store_rounded(out: NDArray[Any], index: Any, values: NDArray[np.float64]) -> None:
    """Assign doubles to an array that may be float32, where tiny values are meant to become 0."""
    with np.errstate(under="ignore"):
        out[index] = values


def block_of(array: NDArray[Any], box: Box) -> NDArray[Any]:
    """The view `array[box]`, or the array itself if it has no dimensions and `box` is empty."""
    return array[box] if box else array


def flat_block(array: NDArray[Any], box: Box) -> NDArray[Any]:
    return block_of(array, box).reshape(-1)


def as_column(block: NDArray[Any]) -> NDArray[Any]:
    """1-D counts as aligned int64 or float64; the cast never rounds an invalid count to valid."""
    if block.dtype.kind == "O":
        return np.array([float(x) if is_count(x) else np.nan for x in block])
    if block.dtype.kind == "f" and block.dtype.itemsize > 8:
        block = np.where((np.rint(block) == block) & (abs(block) < 1e16), block, np.nan)
    column = block.astype(np.int64 if block.dtype.kind == "i" else np.float64, copy=False)
    return column if column.flags.aligned else column.copy()


def _rest_of(whole: NDArray[Any], part: NDArray[Any]) -> NDArray[Any]:
    """The difference of two arrays of counts, like n - failures; NaN where `part` is fractional."""
    with np.errstate(all="ignore"):
        rest: NDArray[Any] = whole - part
    if part.dtype.kind == "f":  # the subtraction could round a small fraction away
        rest[np.rint(part) != part] = np.nan
    return rest


def case_columns(arrays: Arrays, box: Box) -> Arrays:
    """The block `box` of each array, flattened, with failures turned into s and spares into k."""
    columns = {name: as_column(flat_block(array, box)) for name, array in arrays.items()}
    return arguments.with_s_and_k(columns, _rest_of)


def are_counts(column: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray((column >= 0) & (column <= LARGEST_COUNT) & (np.rint(column) == column))


def kernel_columns(columns: Sequence[NDArray[Any]]) -> KernelColumns:
    """n, s, m, k with their bytes read as int64, and a bit mask of which really hold float64."""
    floats = sum(1 << j for j, column in enumerate(columns) if column.dtype.kind == "f")
    n, s, m, k = (column.view(np.int64) for column in columns)
    for column in (n, s, m, k):
        # Numba reads this flag, and NumPy warns of that on a result of `broadcast_arrays`.
        column.setflags(write=False)
    return n, s, m, k, floats
