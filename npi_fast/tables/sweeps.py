"""Tables of any size, as lazy Datasets."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from npi_fast.arrays.axes import AxisLike
from npi_fast.tables.datasets import computed_dataset
from npi_fast.tables.describing import describe_call


def tabulate(question: str, *, chunks: Any = None, **arguments: Any) -> xr.Dataset:
    """Any question over every combination of its axes, as a lazy, labelled table.

    Parameters
    ----------
    question : str
        "bounds", "min_tests", "min_components", "max_failures", "max_required", "bayes", "plug_in",
        "support_limits", "buehler_upper", "buehler_lower" or "system".
    **arguments
        Those of the function of that name, each as an axis: a number, a range or a sequence. As in
        `grid`, s runs over all its values if neither it nor `failures` is given, and k likewise.
        `prior` and `system` are single settings.

        For the limits, `failures` and `trials` list an axis for each component.

        "system" takes `system`, `tests` and `bounds`. In `tests`, a type has either a pair (n, s) or
        a mapping from "n", and "s" or "failures", to axes.
    chunks : int, tuple or dict, optional
        As for `sweep`. By default a chunk holds 8 MiB or a fraction of a second's work.

    Returns
    -------
    xarray.Dataset
        Backed by Dask, for `write_table` and `lookup`. Nothing is computed yet. A cell outside the
        domain is NaN; in a table of counts it is -1, as is a search with no answer.

    Examples
    --------
    >>> table = npi.tabulate("buehler_upper", failures=[range(3), range(3)], trials=[10, 15])
    >>> list(table.sizes)
    ['failures_1', 'trials_1', 'failures_2', 'trials_2', 'confidence']
    >>> round(npi.lookup(table, failures_1=1, failures_2=2), 4)
    0.4623
    """
    return computed_dataset(describe_call(question, arguments, chunks))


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
    return tabulate("bounds", **axes, bounds=bounds, log=log, dtype=dtype, chunks=chunks)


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
    return tabulate("min_tests", **axes, chunks=chunks)
