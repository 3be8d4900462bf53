"""Allocating a result, or checking the array that the caller gave for it."""

import contextlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.memory import available_memory, within_memory
from npi_fast.core.arguments import show
from npi_fast.errors import ArgumentTypeError, TooLargeError, describe_bytes, warn

# Asking the system takes 0.1 ms, which a result under this size would notice.
_CHECKED_FROM = 2**26


def as_float_dtype(dtype: Any) -> np.dtype[Any]:
    with contextlib.suppress(TypeError, ValueError):
        found: np.dtype[Any] = np.dtype(dtype)
        if found.char in "df" and found.isnative:
            return found
    raise ValueError(f"dtype must be float64 or float32, not {show(dtype)}")


@within_memory
def allocate(shape: tuple[int, ...], dtype: Any, advice: str) -> NDArray[Any]:
    """An empty result array, or TooLargeError with `advice` if it exceeds the free memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    # The system may grant more than it has and kill the process later, so check first.
    if size >= _CHECKED_FROM and size > (available := available_memory()):
        raise TooLargeError(
            f"a result of shape {shape} has {math.prod(shape):,} cells and needs "
            f"{describe_bytes(size)}, but {describe_bytes(available)} of memory is free; {advice}"
        )
    return np.empty(shape, dtype)


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if not isinstance(out, np.ndarray):
        raise ArgumentTypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if out.dtype != dtype:
        raise ArgumentTypeError(f"out must have dtype {dtype}, not {out.dtype}")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}, not {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out must be writable, but it is read-only")


def warn_of_hidden_results(out: NDArray[Any]) -> None:
    """Warn if `out` is a masked array whose mask, which is left as it was, covers results."""
    if hasattr(out, "mask") and (hidden := np.count_nonzero(out.mask & ~np.isnan(np.asarray(out)))):
        warn(f"out keeps its mask, which hides {hidden:,} of the results; out.data holds them all")
