"""`grid`: one bound at every combination of the values of n, s, m and k."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from npi_fast.arrays.axes import AxisLike, grid_axes
from npi_fast.arrays.outputs import allocate, as_float_dtype, check_out, warn_of_hidden_results
from npi_fast.arrays.threads import check_threads
from npi_fast.core.arguments import as_flag
from npi_fast.core.results import named_bound
from npi_fast.voting.grid_methods import fill_grid


def grid(
    *,
    n: AxisLike,
    m: AxisLike,
    s: AxisLike | None = None,
    failures: AxisLike | None = None,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    bound: str = "lower",
    log: bool = False,
    dtype: DTypeLike = "float64",
    out: NDArray[Any] | None = None,
    threads: int | None = None,
) -> NDArray[Any]:
    """One bound at every combination of the axes, far faster than point by point.

    Parameters
    ----------
    n, m : int, range or sequence
        Tests, and components in the system. An integer is an axis of length 1.
    s, failures : int, range or sequence, optional
        Successes, or failures (n - s). Given neither, s runs from 0 to max(n).
    k, spares : int, range or sequence, optional
        Components needed, or spares (m - k). Given neither, k runs from 0 to max(m).
    bound : {"lower", "upper", "lower_failure", "upper_failure"}
    log : bool
        Give natural logarithms.
    dtype : {"float64", "float32"}
        float32 values are computed in float64 and rounded once.
    out : ndarray, optional
        Where to write the result; of its shape and of `dtype`.
    threads : int, optional
        By default Numba's configured count. The result has the same bits for any.

    Returns
    -------
    ndarray
        Indexed by n, s or failures, m, k or spares. Cells with s > n or k > m are NaN.

    Raises
    ------
    TooLargeError
        If the result would not fit in memory; `sweep` has no such limit.

    Examples
    --------
    >>> npi.grid(n=[5, 10, 15], failures=0, m=range(8, 11), k=8).squeeze().round(3)
    array([[0.385, 0.604, 0.736],
           [0.556, 0.789, 0.895],
           [0.652, 0.87 , 0.948]])
    """
    axes = grid_axes(n, s, failures, m, k, spares)
    chosen, log, dtype = named_bound(bound), as_flag("log", log), as_float_dtype(dtype)
    check_threads(threads)
    shape = tuple(map(len, axes.values()))
    if out is None:
        out = allocate(shape, dtype, "npi.sweep computes the same table a chunk at a time")
    else:
        check_out(out, shape, dtype)
    fill_grid(axes, chosen, log, np.asarray(out), threads)
    warn_of_hidden_results(out)
    return out
