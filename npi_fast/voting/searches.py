"""Searches for the tests, components or failures with which a k-out-of-m system meets a target."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays import batches, overloads
from npi_fast.arrays.batches import Arrays, Box
from npi_fast.arrays.kinds import Arguments, apply_to_any_kind
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import typed_as
from npi_fast.arrays.threads import check_threads, run_tasks, stop_if_cancelled
from npi_fast.core import search_kinds
from npi_fast.core.arguments import OMITTED, as_fill, as_invalid_fill, given_arguments, with_s_and_k
from npi_fast.core.search_kinds import SearchKind
from npi_fast.voting.targets import Targets
from npi_kernels.searches.secant import OUTSIDE, UNDECIDED, UNREACHABLE, search

_BLOCK_CELLS = 2**14  # 3 to 20 ms of work


def _least_xs(
    kind: SearchKind, columns: Arrays, targets: Targets, keys: NDArray[Any]
) -> NDArray[np.int64]:
    """For each case, the fewest steps in n, m, failures or k that meet its target probability.

    `kind` gives the starting counts and the direction of a step. A case with no answer gets a code:
    `OUTSIDE` if invalid, `UNREACHABLE`, or `UNDECIDED` minus a guess if floats cannot decide.
    """
    zeros = np.broadcast_to(np.int64(0), keys.shape)
    start = batches.kernel_columns([columns[name] if name else zeros for name in kind.start])
    xs = np.empty(keys.size, np.int64)
    search(*start, np.array(kind.direction, float), *targets.for_kernel(keys), xs)
    return xs


def _dtype_for(invalid: float | None) -> Any:
    return np.float64 if isinstance(invalid, float) else np.int64


def search_arrays(
    given: Arguments, threads: int | None, kind: SearchKind, fill: int | None, invalid: float | None
) -> Any:
    """The n, m, failures or k (by `kind`) that just meets each target p, for plain arrays.

    `fill` stands for an unreachable target, and `invalid` for an invalid case; None raises instead.
    """
    targets = Targets(given["p"], strict=invalid is None)
    arrays = {name: batches.as_numbers(name, value) for name, value in given.items() if name != "p"}
    shape = batches.common_shape({**arrays, "p": targets.keys})
    result = allocate(shape, _dtype_for(invalid), "split the batch, or use npi.sweep_min_tests")
    arrays = batches.broadcast(arrays, shape)
    all_keys = np.broadcast_to(targets.keys, shape)

    def solve(box: Box) -> None:
        def case_at(position: int) -> Mapping[str, int]:
            return with_s_and_k(batches.counts_at(arrays, box, position))

        columns, keys = batches.case_columns(arrays, box), batches.flat_block(all_keys, box)
        xs = _least_xs(kind, columns, targets, keys)
        if targets.invalid is not None:
            xs[batches.flat_block(np.broadcast_to(targets.invalid, shape), box)] = OUTSIDE
        outside = np.flatnonzero(xs == OUTSIDE)
        if outside.size and invalid is None:
            case_at(int(outside[0]))  # raises
        for position in np.flatnonzero(xs <= UNDECIDED).tolist():  # within rounding of the target
            from npi_fast.exact.searches import least_x

            stop_if_cancelled()
            target, guess = targets.exact(keys[position]), UNDECIDED - int(xs[position])
            x = least_x(kind, case_at(position), target, guess)
            xs[position] = UNREACHABLE if x is None else x

        answers, found = batches.flat_block(result, box), kind.answer(columns, xs)
        if outside.size:
            found[outside] = 0  # it may be NaN, which no integer can take
        answers[:] = found
        if outside.size:
            answers[outside] = invalid
        missed = np.flatnonzero(xs == UNREACHABLE)
        if fill is not None:
            answers[missed] = fill
        elif missed.size:
            first = int(missed[0])
            target = targets.exact(keys[first])
            raise kind.unreachable(case_at(first), target, batches.index_in(box, first))

    run_tasks(solve, batches.boxes(shape, _BLOCK_CELLS), threads)
    return float(result) if not shape and isinstance(invalid, float) else result[()]


def _search(
    kind: SearchKind, given: Arguments, unreachable: Any, invalid: Any, threads: int | None
) -> Any:
    invalid = as_invalid_fill(invalid)
    check_threads(threads)
    compute = partial(search_arrays, kind=kind, fill=as_fill(unreachable), invalid=invalid)
    return apply_to_any_kind(compute, given, _dtype_for(invalid), threads)


@typed_as(overloads.MinTests)
def min_tests(
    m: ArrayLike,
    k: ArrayLike = OMITTED,
    p: Any = OMITTED,
    *,
    failures: ArrayLike = 0,
    spares: ArrayLike = OMITTED,
    unreachable: str | int = "raise",
    invalid: str | int = "raise",
    threads: int | None = None,
) -> Any:
    """The least number of tests n that gives a k-out-of-m system a lower probability of p or more.

    Parameters
    ----------
    m, k : array_like
        The system works if at least k of its m components do.
    p : float, str, Decimal, Fraction, or an array of them
        The target. A float means the shortest decimal that prints it, so 0.95 is 19/20. A lower
        probability that equals the target meets it.
    failures : array_like
        How many of the n tests may fail.
    spares : array_like
        m - k, in place of k.
    unreachable : "raise" or int
        What a target that no n up to 1e15 meets gives: a `ValueError` that says why, or this value.
    invalid : "raise", "nan" or int
        The same for a case outside the domain, or with a masked or missing value.
    threads : int, optional
        By default Numba's configured count.

    Returns
    -------
    int64 or ndarray of int64
        The exact answers, in the shape that the arguments broadcast to. They are floats with
        `invalid="nan"`. pandas, xarray and Dask input gives its own kind.

    Examples
    --------
    >>> npi.min_tests([8, 9, 10], 8, 0.95)
    array([152,  30,  16])
    >>> npi.min_tests([8, None, 10], spares=0, p=0.95, invalid="nan")
    array([152.,  nan, 190.])
    """
    given = given_arguments(m=m, k=k, spares=spares, failures=failures, p=p)
    return _search(search_kinds.MIN_TESTS, given, unreachable, invalid, threads)


@typed_as(overloads.MinComponents)
def min_components(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    p: Any = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    unreachable: str | int = "raise",
    invalid: str | int = "raise",
    threads: int | None = None,
) -> Any:
    """The least m for which k-out-of-m has a lower probability of p or more. See `min_tests`.

    Examples
    --------
    >>> npi.min_components(10, 10, 8, [0.75, 0.95])
    array([ 9, 12])
    """
    given = given_arguments(n=n, s=s, failures=failures, k=k, p=p)
    return _search(search_kinds.MIN_COMPONENTS, given, unreachable, invalid, threads)


@typed_as(overloads.MaxFailures)
def max_failures(
    n: ArrayLike,
    m: ArrayLike,
    k: ArrayLike = OMITTED,
    p: Any = OMITTED,
    *,
    spares: ArrayLike = OMITTED,
    unreachable: str | int = "raise",
    invalid: str | int = "raise",
    threads: int | None = None,
) -> Any:
    """The most failures among n tests that leave a lower probability of p or more. See `min_tests`.

    Examples
    --------
    >>> npi.max_failures([10, 100], 10, 8, 0.95, unreachable=-1)
    array([-1,  7])
    """
    given = given_arguments(n=n, m=m, k=k, spares=spares, p=p)
    return _search(search_kinds.MAX_FAILURES, given, unreachable, invalid, threads)


@typed_as(overloads.MaxRequired)
def max_required(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    p: Any = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    invalid: str | int = "raise",
    threads: int | None = None,
) -> Any:
    """The greatest k for which k-out-of-m has a lower probability of p or more. See `min_tests`.

    There is always an answer, since k = 0 meets every target.

    Examples
    --------
    >>> npi.max_required(15, 15, 12, [0.95, 1])
    array([9, 0])
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m, p=p)
    return _search(search_kinds.MAX_REQUIRED, given, "raise", invalid, threads)
