"""Tables of any size, as lazy Datasets."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from npi_fast.arrays.axes import AxisLike
from npi_fast.tables.datasets import computed_dataset
from npi_fast.tables.describing import describe
from npi_fast.tables.questions.bounds import QUESTION as BOUNDS
from npi_fast.tables.questions.min_tests import QUESTION as MIN_TESTS


def sweep(
    *,
    n: AxisLike,
    m: AxisLike,
    s: AxisLike | None = None,
    failures: AxisLike | None = None,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    bounds: str | Sequence[str] = ("lower", "upper"),
    log: bool = False,
    dtype: DTypeLike = "float64",
    chunks: Any = None,
) -> xr.Dataset:
    """`grid` as a lazy, labelled table, whose memory depends on the chunk and not on its size.

    Parameters
    ----------
    n, m, s, failures, k, spares, log, dtype
        As for `grid`.
    bounds : sequence of str
        The variables, from "lower", "upper", "lower_failure" and "upper_failure".
    chunks : int, tuple or dict, optional
        The chunk length along every axis, along each in order, or by name; -1 is a whole axis.
        By default a chunk has about a million cells.

    Returns
    -------
    xarray.Dataset
        Backed by Dask, with dimensions named after the axes. Nothing is computed yet.

    Examples
    --------
    >>> table = npi.sweep(n=range(1, 101), m=range(1, 51))
    >>> round(float(table.lower.sel(n=10, s=10, m=10, k=8)), 3)
    0.895
    """
    axes = {"n": n, "s": s, "failures": failures, "m": m, "k": k, "spares": spares}
    return computed_dataset(describe(BOUNDS, axes, chunks, variables=bounds, log=log, dtype=dtype))


def sweep_min_tests(
    *,
    m: AxisLike,
    p: Any,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    failures: AxisLike = 0,
    chunks: Any = None,
) -> xr.Dataset:
    """`min_tests` as a lazy, labelled table over m, k or spares, failures and p.

    Parameters
    ----------
    m, k, spares, failures : int, range or sequence
        Given neither k nor spares, k runs from 0 to max(m).
    p : a target or a sequence of them
        As for `min_tests`. The labels are floats; the searches use the exact targets.
    chunks : int, tuple or dict, optional
        As for `sweep`.

    Returns
    -------
    xarray.Dataset
        With the variable `min_tests`, which is -1 where p is unreachable or k > m.

    Examples
    --------
    >>> table = npi.sweep_min_tests(m=range(8, 13), k=8, p=[0.9, 0.95])
    >>> table.min_tests.sel(p=0.95).squeeze().values
    array([152,  30,  16,  11,   9])
    """
    axes = {"m": m, "k": k, "spares": spares, "failures": failures, "p": p}
    return computed_dataset(describe(MIN_TESTS, axes, chunks))
