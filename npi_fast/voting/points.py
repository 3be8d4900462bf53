"""`lower`, `upper` and the other bounds of a k-out-of-m system, for scalars or arrays of cases."""

import contextlib
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays import batches, kinds, overloads
from npi_fast.arrays.batches import Arrays, Box, KernelColumns
from npi_fast.arrays.kinds import Arguments
from npi_fast.arrays.outputs import allocate, check_out, warn_of_hidden_results
from npi_fast.arrays.overloads import typed_as
from npi_fast.arrays.threads import check_threads, run_tasks
from npi_fast.core.arguments import OMITTED, as_counts, as_flag, given_arguments, show, with_s_and_k
from npi_fast.core.results import BOUNDS, Bound, Bounds
from npi_kernels.points.bounds import point, point_pair, point_pairs, points
from npi_kernels.points.cases import count_outside

Invalid = Literal["raise", "nan"]
Output = NDArray[np.float64] | None

# 1 to 5 ms of work, against 20 µs of Python a block and 100 µs to start a thread.
BLOCK_CELLS = 2**16

_LOWER, _UPPER, _LOWER_FAILURE, _UPPER_FAILURE = BOUNDS.values()
_RAISE = "raise"
_ADVICE = "split the batch, or use npi.sweep"
_PLAIN_NUMBERS = frozenset({int, float, np.int64, np.int32, np.float64})


def _columns(arrays: Arrays, box: Box) -> KernelColumns:
    return batches.kernel_columns([*batches.case_columns(arrays, box).values()])


def _raise_for_first_outside(arrays: Arrays, box: Box) -> None:
    columns = _columns(arrays, box)
    values = np.empty(len(columns[0]))
    points(*columns, False, False, False, values)
    batches.counts_at(arrays, box, int(np.isnan(values).argmax()))


def _evaluate_arrays(
    given: Arguments, threads: int | None, bound: Bound, log: bool, strict: bool, out: Any
) -> Any:
    arrays = {name: batches.as_numbers(name, value) for name, value in given.items()}
    shape = batches.common_shape(arrays)
    if out is None:
        result = allocate(shape, np.float64, _ADVICE)
    else:
        if isinstance(out, np.ndarray):
            shape = batches.common_shape({**arrays, "out": out})
        check_out(out, shape, np.dtype(np.float64))
        result = np.asarray(out)
        for name, array in arrays.items():
            # An input that is exactly `out` needs no copy: each cell is read before it is written.
            overlaps = np.may_share_memory(array, result)
            if overlaps and array.__array_interface__ != result.__array_interface__:
                arrays[name] = array.copy()
    arrays = batches.broadcast(arrays, shape)

    def check(box: Box) -> None:
        if count_outside(*_columns(arrays, box)):
            _raise_for_first_outside(arrays, box)

    def fill(box: Box) -> None:
        block = batches.block_of(result, box)
        values = block if block.flags.carray else np.empty(block.shape)
        outside = points(*_columns(arrays, box), *bound, log, values.reshape(-1))
        if values is not block:
            block[...] = values
        if outside and strict:
            _raise_for_first_outside(arrays, box)

    if strict and out is not None:  # an error must leave the caller's array as it was
        run_tasks(check, batches.boxes(shape, 8 * BLOCK_CELLS), threads)
    run_tasks(fill, batches.boxes(shape, BLOCK_CELLS), threads)
    if out is not None:
        warn_of_hidden_results(out)
        return out
    return result if shape else float(result)


def _pairs_of_arrays(given: Arguments, threads: int | None, strict: bool) -> list[Any]:
    arrays = {name: batches.as_numbers(name, value) for name, value in given.items()}
    shape = batches.common_shape(arrays)
    arrays = batches.broadcast(arrays, shape)
    both = allocate((2, *shape), np.float64, _ADVICE)

    def fill(box: Box) -> None:
        lows, highs = both[:, *box].reshape(2, -1)
        if point_pairs(*_columns(arrays, box), lows, highs) and strict:
            _raise_for_first_outside(arrays, box)

    run_tasks(fill, batches.boxes(shape, BLOCK_CELLS), threads)
    return [*both] if shape else both.tolist()


def _check_invalid(invalid: Any) -> None:
    if not isinstance(invalid, str) or invalid not in ("raise", "nan"):
        raise ValueError(f'invalid must be "raise" or "nan", not {show(invalid)}')


def _evaluate(
    bound: Bound, counts: tuple[Any, ...], log: Any, invalid: Any, out: Any, threads: Any
) -> Any:
    n, s, m, k, failures, spares = counts
    if invalid is not _RAISE:  # a call would be a twentieth of a scalar's time
        _check_invalid(invalid)
    if log is not False and log is not True:
        log = as_flag("log", log)
    if threads is not None:
        check_threads(threads)
    plain = _PLAIN_NUMBERS
    are_plain = type(n) in plain and type(s) in plain and type(m) in plain and type(k) in plain
    if are_plain and out is None and failures is spares is OMITTED:
        try:
            value = point(float(n), float(s), float(m), float(k), bound.upper, bound.failure, log)
        except OverflowError:
            value = np.nan
        if value != value and invalid == "raise":
            as_counts({"n": n, "s": s, "m": m, "k": k})
        return value
    given = given_arguments(n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    if out is None and plain.issuperset(map(type, given.values())):
        with contextlib.suppress(ValueError):  # the array code deals with a case outside the domain
            n, s, m, k = map(float, with_s_and_k(as_counts(given)).values())
            return point(n, s, m, k, *bound, log)
    if out is not None:
        if kinds.is_lazy(given):
            raise ValueError("out cannot be used with Dask arrays, since their result is lazy")
        given = kinds.with_frames_computed(given)
    compute = partial(_evaluate_arrays, bound=bound, log=log, strict=invalid == "raise", out=out)
    return kinds.apply_to_any_kind(compute, given, np.float64, threads)


@typed_as(overloads.OneBound)
def lower(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    log: bool = False,
    invalid: Invalid = "raise",
    out: Output = None,
    threads: int | None = None,
) -> Any:
    """The lower probability that at least k of m components work, after s of n tested did.

    Parameters
    ----------
    n, s, m, k : array_like
        Whole numbers with 0 ≤ s ≤ n ≤ 1e15 and 0 ≤ k ≤ m ≤ 1e15. They broadcast together.
    failures, spares : array_like
        n - s in place of s, and m - k in place of k.
    log : bool
        Give the natural logarithm, which stays accurate where the value underflows.
    invalid : {"raise", "nan"}
        What a case outside the domain, or with a masked or missing value, gives: a `ValueError`
        that names it, or NaN.
    out : ndarray of float64, optional
        Where to write the result. After an error in the arguments it is unchanged.
    threads : int, optional
        By default Numba's configured count. The result has the same bits for any.

    Returns
    -------
    float or ndarray
        A float if every argument is a scalar. pandas, xarray and Dask input gives its own kind.

    Examples
    --------
    >>> round(npi.lower(10, 10, 10, 8), 3)
    0.895
    >>> npi.lower(4, 3, 5, [1, 3, 5]).round(3)
    array([0.952, 0.643, 0.167])
    >>> round(npi.lower(4, failures=1, m=5, spares=2), 3)
    0.643
    """
    return _evaluate(_LOWER, (n, s, m, k, failures, spares), log, invalid, out, threads)


@typed_as(overloads.OneBound)
def upper(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    log: bool = False,
    invalid: Invalid = "raise",
    out: Output = None,
    threads: int | None = None,
) -> Any:
    """The upper probability that the system works. The arguments are those of `lower`.

    Examples
    --------
    >>> round(npi.upper(4, 3, 5, 3), 3)
    0.881
    """
    return _evaluate(_UPPER, (n, s, m, k, failures, spares), log, invalid, out, threads)


@typed_as(overloads.OneBound)
def lower_failure(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    log: bool = False,
    invalid: Invalid = "raise",
    out: Output = None,
    threads: int | None = None,
) -> Any:
    """The lower probability that the system fails: 1 - `upper`, with all its digits. See `lower`.

    Examples
    --------
    >>> print(f"{npi.lower_failure(1000, 999, 20, 1):.4g}")
    1.975e-42
    """
    return _evaluate(_LOWER_FAILURE, (n, s, m, k, failures, spares), log, invalid, out, threads)


@typed_as(overloads.OneBound)
def upper_failure(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    log: bool = False,
    invalid: Invalid = "raise",
    out: Output = None,
    threads: int | None = None,
) -> Any:
    """The upper probability that the system fails: 1 - `lower`, with all its digits. See `lower`.

    Examples
    --------
    >>> print(f"{npi.upper_failure(1000, 999, 20, 1):.4g}")
    4.147e-41
    """
    return _evaluate(_UPPER_FAILURE, (n, s, m, k, failures, spares), log, invalid, out, threads)


@typed_as(overloads.BothBounds)
def bounds(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    invalid: Invalid = "raise",
    threads: int | None = None,
) -> Bounds[Any]:
    """`lower` and `upper` together, as a named tuple. The arguments are those of `lower`.

    Examples
    --------
    >>> low, high = npi.bounds(4, 3, 5, 3)
    >>> round(low, 3), round(high, 3)
    (0.643, 0.881)
    """
    if invalid is not _RAISE:
        _check_invalid(invalid)
    if threads is not None:
        check_threads(threads)
    # Scalars take these short cuts; the array code deals with a case outside the domain.
    plain = _PLAIN_NUMBERS
    if failures is spares is OMITTED and {type(n), type(s), type(m), type(k)} <= plain:
        try:
            low, high = point_pair(float(n), float(s), float(m), float(k))  # type: ignore[arg-type]
        except OverflowError:
            low = high = np.nan
        if low == low or invalid == "nan":
            return Bounds(low, high)
    given = given_arguments(n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    if plain.issuperset(map(type, given.values())):
        with contextlib.suppress(ValueError):
            return Bounds(*point_pair(*map(float, with_s_and_k(as_counts(given)).values())))
    compute = partial(_pairs_of_arrays, strict=invalid == "raise")
    return Bounds(*kinds.apply_for_several(compute, given, [np.float64] * 2, threads))
