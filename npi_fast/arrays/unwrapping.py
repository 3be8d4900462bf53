"""Taking a caller's numbers out of their containers, without losing a mask or a missing value.

`np.asarray` is not enough. It reads what lies under the mask of an array that is in a list, behind
`__array__` or in Dask, and it gives a null in a chunked Arrow dictionary a real value. So every
array argument comes through `unwrap`. A masked element becomes NaN, while None and its like stay
for `core.arguments.is_missing` to recognise.
"""

import array
import contextlib
import numbers
import sys
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain
from operator import countOf
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NUMBER_TYPES: list[type] = [int, float, *(np.dtype(code).type for code in "bBhHiIlLqQefd")]
# The dtype for a list whose elements are of these types.
_DTYPES = {frozenset({kind}): kind for kind in _NUMBER_TYPES}
_DTYPES[frozenset({int, float})] = float
_BUFFERS = (bytes, bytearray, memoryview, array.array)
_NOTHING_HIDDEN = (numbers.Number, NoneType, str, range, Mapping, *_BUFFERS)


def classes_of(module: str, *names: str) -> tuple[type, ...]:
    """A library's named classes, for `isinstance`; none if the caller has not imported it."""
    library = sys.modules.get(module)
    return tuple(getattr(library, name) for name in names if hasattr(library, name))


def is_from(value: object, module: str, *names: str) -> bool:
    return isinstance(value, classes_of(module, *names))


@lru_cache
def _hides_nothing(kind: type) -> bool:
    # A timedelta64 counts as an integer, but may be NaT.
    return kind is not np.timedelta64 and issubclass(kind, _NOTHING_HIDDEN)


def _with_nan(values: NDArray[Any], missing: NDArray[np.bool_]) -> NDArray[Any]:
    if not missing.any():
        return values
    if missing.all():
        return np.full(values.shape, np.nan)
    if values.dtype.kind in "mM":  # as objects, times could pass for integers
        return values
    fillable = values if values.dtype.kind in "iuf" else values.astype(object)
    return np.where(missing, np.nan, fillable)


def _element(value: Any) -> Any:
    plain = unwrap(value)
    return plain[()] if type(plain) is np.ndarray and not plain.ndim else plain


def _from_array(given: NDArray[Any]) -> NDArray[Any]:
    values = np.asarray(given)
    if values is not given and hasattr(given, "mask") and not values.dtype.names:
        values = _with_nan(values, np.asarray(given.mask))
    kind = values.dtype.kind
    if kind == "O" and not all(map(_hides_nothing, set(map(type, values.flat)))):
        return np.fromiter(map(_element, values.flat), object, values.size).reshape(values.shape)
    return _with_nan(values, np.isnat(values)) if kind in "mM" else values


def _from_sequence(items: Sequence[Any]) -> Any:
    """A list or tuple unwrapped element by element, or as an array if all are plain numbers."""
    # Knowing the types saves NumPy a pass, which pays for this one. Counting beats hashing each.
    kinds = frozenset(map(type, items[:8]))
    if len(kinds) != 1 or countOf(map(type, items), *kinds) != len(items):
        kinds = frozenset(map(type, items))
    if kinds in _DTYPES:
        with contextlib.suppress(OverflowError):
            return np.fromiter(items, _DTYPES[kinds], len(items))
    if all(map(_hides_nothing, kinds)):
        return items
    if kinds == {np.ndarray} and all(x.kind in "iuf" for x in {row.dtype for row in items}):
        return items
    if kinds <= {list, tuple} and (width := len(items[0])) and set(map(len, items)) == {width}:
        flat = _from_sequence([*chain.from_iterable(items)])
        if isinstance(flat, np.ndarray):
            return flat.reshape(len(items), width, *flat.shape[1:])
        return [flat[start : start + width] for start in range(0, len(flat), width)]
    return [*map(_element, items)]


def _from_pandas(labelled: Any) -> NDArray[Any]:
    if labelled.ndim == 2 and len(set(labelled.dtypes)) > 1:
        # pandas would cast a missing category to the integers of another column.
        columns = [_from_pandas(column) for _, column in labelled.items()]
        if all(x.dtype.kind in "iu" or x.dtype == np.float64 for x in columns):
            return np.stack(columns, axis=1)
        # A common dtype would widen a float32 target, and so change the decimal that it means.
        return np.stack([np.fromiter(x, object, len(x)) for x in columns], axis=1)
    return _from_array(_with_nan(labelled.to_numpy(), labelled.isna().to_numpy()))


def _from_arrow(value: Any) -> NDArray[Any]:
    if hasattr(value, "columns"):
        return np.stack([*map(_from_arrow, value.columns)], axis=1)
    return _with_nan(np.asarray(value), missing=np.asarray(value.is_null(), bool))


def unwrap(value: Any) -> Any:
    """An argument as a scalar, plain array or nested sequence, with NaN where it was masked."""
    if _hides_nothing(value.__class__):
        return value
    if isinstance(value, np.ndarray):
        return _from_array(value)
    if isinstance(value, list | tuple):
        return _from_sequence(value)
    if is_from(value, "xarray", "DataArray", "Variable"):
        return unwrap(value.data)
    if hasattr(type(value), "__dask_graph__") and hasattr(type(value), "__array__"):
        return unwrap(value.compute())
    if is_from(value, "pandas", "Series", "DataFrame"):
        return _from_pandas(value)
    is_extension = is_from(value, "pandas.api.extensions", "ExtensionArray")
    if is_extension or is_from(value, "pandas", "Index"):
        return _from_pandas(sys.modules["pandas"].Series(value))
    if is_from(value, "pyarrow", "Array", "ChunkedArray", "Table", "RecordBatch"):
        return _from_arrow(value)
    if hasattr(value, "__array__") or hasattr(value, "__array_interface__"):
        return _from_array(np.asanyarray(value))
    if not hasattr(value, "__getitem__"):
        return value
    try:  # a deque, or whatever else NumPy would take for a sequence
        items = [*value] if isinstance(value, Sequence) else [value[i] for i in range(len(value))]
    except (TypeError, LookupError):
        return value
    return _from_sequence(items)
