"""Precise probabilities to set beside the bounds: the Bayesian one and the plug-in estimate."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.arrays import overloads
from npi_fast.arrays.batches import Box, block_of, boxes, even_slices, index_in, kernel_columns
from npi_fast.arrays.checked import Floats, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import Arguments, apply_to_any_kind
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import typed_as
from npi_fast.arrays.threads import check_threads, run_tasks, stop_if_cancelled
from npi_fast.core.arguments import OMITTED, as_prior, element_error, given_arguments
from npi_fast.voting.points import BLOCK_CELLS
from npi_kernels.distributions.beta_binomial import BINOMIAL_SCALE, beta_binomial_tails
from npi_kernels.points.bounds import points

Prior = tuple[float, float]

# The slowest case, a heavy tail over 1e15 outcomes, takes under half a millisecond. So a call is
# short enough for Ctrl-C.
_CASES_A_CALL = 1024
_ORDER = ("n", "s", "failures", "m", "k", "spares")


def real_tails(*columns: Any, failure: bool = False, log: bool = False) -> Floats:
    """The beta-binomial probability that at least k of m work, or with `failure` that fewer do.

    `columns` are a1, a2, b1, b2, m and k, for a component reliability of Beta(a1 + a2, b1 + b2).
    """
    table = np.array(np.broadcast_arrays(*columns), np.float64).reshape(6, -1)
    values = np.empty(table.shape[1])
    for piece in even_slices(values.size, _CASES_A_CALL):
        stop_if_cancelled()
        alpha, alpha_more, beta, beta_more, m, k = table[:, piece]
        beta_binomial_tails(alpha, alpha_more, beta, beta_more, m, k, failure, log, values[piece])
    return values


def _values(columns: list[Floats], prior: Prior | None, failure: bool, log: bool) -> Floats:
    n, s, m, k = columns
    tails = partial(real_tails, failure=failure, log=log)
    if prior is None:
        return tails(s * BINOMIAL_SCALE, 0, (n - s) * BINOMIAL_SCALE, 0, m, k)
    a, b = prior
    values = np.full(n.size, np.nan)
    if a % 1 == b % 1 == 0:
        # Such a prior acts as more tests. The point kernel gives NaN if they leave its domain.
        upper = b == 0
        shifted = kernel_columns([n + (a + b - 1), s + (a - upper), m, k])
        if not points(*shifted, upper, failure, log, values):
            return values
    rest = np.isnan(values)
    values[rest] = tails(s[rest], a, (n - s)[rest], b, m[rest], k[rest])
    return values


def _on_arrays(
    given: Arguments, threads: int | None, prior: Prior | None, strict: bool, **form: bool
) -> Any:
    arrays, shape = broadcast_counts(given)
    result = allocate(shape, np.float64, "split the batch")

    def fill(box: Box) -> None:
        values = _values(checked_columns(arrays, box), prior, **form)
        if strict and (undefined := np.isnan(values)).any():
            subject = "the plug-in estimate s / n" if prior is None else "the prior (0, 0)"
            index = index_in(box, int(undefined.argmax()))
            raise element_error(f"{subject} needs at least one test, but n = 0", index)
        block_of(result, box).reshape(-1)[:] = values

    run_tasks(fill, boxes(shape, BLOCK_CELLS // 4), threads)
    return result if shape else float(result)


def precise_probability(
    given: Arguments,
    prior: Prior | None,
    *,
    failure: bool = False,
    log: bool = False,
    strict: bool = True,
    threads: int | None = None,
) -> Any:
    """The Bayesian probability for a checked Beta prior, or for None the plug-in estimate.

    `given` holds n, s, m and k. `failure` takes the complement with all its digits. Unless
    `strict`, an undefined value is NaN.
    """
    check_threads(threads)
    compute = partial(_on_arrays, prior=prior, failure=failure, log=log, strict=strict)
    counts = {name: given[name] for name in _ORDER if name in given}
    return apply_to_any_kind(compute, counts, np.float64, threads)


@typed_as(overloads.Bayes)
def bayes(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    prior: tuple[float, float] = (1, 1),
    threads: int | None = None,
) -> Any:
    """The Bayesian probability that at least k of m components work, after s of n tested did.

    Parameters
    ----------
    n, s, m, k, failures, spares, threads
        As for `lower`.
    prior : (float, float)
        The shapes (a, b) of a Beta prior on a component's reliability, each from 0 to 1e100.
        (0, 1) gives `lower`, and (1, 0) gives `upper`. (0, 0) needs n ≥ 1.

    Returns
    -------
    float or ndarray
        To a relative error of 1e-12. pandas, xarray and Dask input gives its own kind.

    Examples
    --------
    >>> round(npi.bayes(2, 1, 10, 10, prior=(0, 0)), 6)
    0.090909
    >>> npi.bayes(4, 3, 5, [1, 3, 5], prior=(0.5, 0.5)).round(3)
    array([0.979, 0.773, 0.279])
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    return precise_probability(given, as_prior(prior), threads=threads)


@typed_as(overloads.PlugIn)
def plug_in(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    k: ArrayLike = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    spares: ArrayLike = OMITTED,
    threads: int | None = None,
) -> Any:
    """The probability that at least k of m components work, if each does with probability s / n.

    The arguments and the result are as for `bayes`, but n must be at least 1.

    Examples
    --------
    The estimate can lie outside the bounds:

    >>> round(npi.plug_in(2, 1, 10, 10), 6), round(npi.lower(2, 1, 10, 10), 6)
    (0.000977, 0.015152)
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    return precise_probability(given, None, threads=threads)
