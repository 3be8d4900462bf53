"""A user's program, for a type checker to read. A line that it must refuse has a `type: ignore`."""

from fractions import Fraction
from typing import Any, assert_type

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

import npi_fast as npi
from npi_fast.exact.number import mpq

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def points(unknown: NDArray[Any], counts: Integers, out: Floats) -> None:
    assert_type(npi.lower(20, 18, 10, 8), float)
    assert_type(npi.upper(20.0, np.int64(18), m=Fraction(10), k=8, log=True), float)
    assert_type(npi.lower_failure(20, failures=2, m=10, spares=2, invalid="nan"), float)
    assert_type(npi.upper_failure(20, 18, 10, [7, 8]), Floats)
    assert_type(npi.lower(unknown, counts, 10, range(8)), Floats)
    assert_type(npi.lower(np.array([20]), failures=np.arange(3), m=10, k=8), Floats)
    assert_type(npi.lower(20, 18, 10, 8, out=out), Floats)
    assert_type(npi.bounds(20, 18, 10, 8).lower, float)
    assert_type(npi.bounds(20, unknown, 10, 8).upper, Floats)
    assert_type(npi.bayes(20, 18, 10, 8, prior=(0.5, 0.5)), float)
    assert_type(npi.bayes(20, counts, 10, 8), Floats)
    assert_type(npi.plug_in(20, 18, 10, 8), float)
    assert_type(npi.plug_in(20, 18, [[10]], 8), Floats)
    assert_type(npi.event_bounds(20, 18, 10, [2, 3]), npi.Bounds[float])
    assert_type(npi.event_bounds(20, counts, 10, range(3)), npi.Bounds[Floats])
    assert_type(npi.outcome_bounds(20, 18, 10), npi.Bounds[Floats])
    assert_type(npi.fuzzy_bounds(20, failures=npi.Triangular(1, 2, 3), m=5).lower, Floats)


def searches(unknown: NDArray[Any]) -> None:
    assert_type(npi.min_tests(10, 8, 0.9), int)
    assert_type(npi.min_tests(10, spares=2, p="19/20", unreachable=-1, invalid=-2), int)
    assert_type(npi.min_tests(10, 8, 0.9, invalid="nan"), float)
    assert_type(npi.min_tests(10, 8, ["0.9", "0.95"]), Integers)
    assert_type(npi.min_tests(unknown, 8, "0.9"), Integers)
    assert_type(npi.min_tests(unknown, 8, 0.9, invalid="nan"), Floats)
    assert_type(npi.min_components(20, 18, 8, Fraction(9, 10)), int)
    assert_type(npi.min_components(20, unknown, 8, 0.9), Integers)
    assert_type(npi.max_failures(20, 10, 8, 0.9), int)
    assert_type(npi.max_failures(20, 10, 8, [0.9]), Integers)
    assert_type(npi.max_required(20, 18, 10, 0.9), int)
    assert_type(npi.max_required(20, failures=[2], m=10, p=0.9), Integers)


def other_libraries(labelled: xr.DataArray, lazy: da.Array, counts: Integers) -> None:
    """Their results are not NumPy arrays, and must not be taken for them."""
    npi.lower(labelled, counts, 10, 8).sel(part="pump")
    npi.bounds(20, labelled, 10, 8).lower.sel(part="pump")
    npi.min_tests(10, 8, lazy).compute()


def anything(given: ArrayLike) -> None:
    print(npi.lower(given, given, 10, 8), npi.bounds(20, given, 10, 8), npi.min_tests(10, 8, given))


def exact_mode() -> None:
    value = npi.exact.lower(20, failures=2, m=10, k=8)
    assert_type(value, mpq)
    assert_type(1 - value * value, mpq)
    assert_type(value >= Fraction(1, 2), bool)
    assert_type((float(value), Fraction(value)), tuple[float, Fraction])
    assert_type(npi.exact.bounds(20, 18, 10, 8).upper, mpq)
    assert_type(npi.exact.event_bounds(20, 18, 10, [2]).lower, mpq)
    assert_type(npi.exact.min_tests(10, 8, value), int)


def systems(system: npi.VotingSeries, network: npi.Network, unknown: NDArray[Any]) -> None:
    tests = {"A": (20, 19), "B": (7, 5)}
    assert_type(system.bounds(tests).lower, float)
    assert_type(network.failure_bounds({"A": {"n": 20, "failures": 1}, "B": (7, 5)}).upper, float)
    assert_type(system.bounds(tests, exact=True).lower, mpq)
    assert_type(system.bounds({"A": (20, [18, 19]), "B": (7, 5)}).lower, Floats)
    assert_type(system.failure_bounds({"A": {"n": unknown, "s": 19}}).upper, Floats)
    assert_type(system.bounds({"A": (unknown, 19)}, exact=True).lower, NDArray[Any])
    assert_type(npi.allocate(system, {"A": {"n": 20, "s": 19}}, extra=1).lower, float)


def known_probabilities(tree: npi.FaultTree, known: npi.Known, unknown: NDArray[Any]) -> None:
    """A `Known` holds a number or an array, so the result must be taken for neither."""
    assert_type(tree.bounds({"A": (20, 19)}).lower, float)
    assert_type(tree.bounds({"A": (unknown, 19)}).lower, Floats)
    assert_type(tree.bounds({"A": known}).lower, Any)
    assert_type(tree.failure_bounds({"A": known, "B": (7, 5)}).upper, Any)
    assert_type(tree.bounds({"A": known, "B": (unknown, 5)}, exact=True).lower, Any)


def lifetimes(tree: npi.FaultTree, data: npi.Lifetimes) -> None:
    assert_type(data.survival(5, m=3, k=2).lower, float)
    assert_type(data.failure([5, 6]).upper, Floats)
    assert_type(data.between(1, 5, exact=True).lower, mpq)
    assert_type(tree.bounds({"A": data, "B": (7, 5)}, t=5).lower, float)
    assert_type(tree.bounds({"A": (7, 5)}, t=[5, 6]).lower, Floats)
    assert_type(tree.failure_bounds({"A": data}, t=[5, 6]).lower, Floats)
    assert_type(npi.life(tree, {"A": data}, 0.9).lower, float)
    assert_type(npi.life(tree, {"A": data}, [0.9, 0.8]).lower, Floats)


def limits() -> None:
    assert_type(npi.support_limits([1, 2], [10, 15]).upper, float)
    assert_type(npi.support_limits([[1, 2], [0, 1]], [10, 15]).lower, Floats)
    assert_type(npi.support_limits([np.arange(2)], 10).estimate, Floats)
    assert_type(npi.buehler_upper([0, 1], 10, system="parallel"), float)
    assert_type(npi.buehler_lower([[1], [2]], 10, confidence=0.9), Floats)
    assert_type(npi.profile_likelihood(0.1, [1, 2], [10, 15]), float)
    assert_type(npi.profile_likelihood(np.linspace(0, 1), [1, 2], [10, 15]), Floats)


def mistakes() -> None:
    npi.lower(20, 18, 10, 8, logs=True)  # type: ignore
    npi.lower(20, 18, 10, 8, invalid="ignore")  # type: ignore
    npi.lower(20, 18, 10, 8).round(3)  # type: ignore
    npi.min_tests(n=20, k=8, p=0.9)  # type: ignore
    npi.exact.lower(20, 18, 10, 8).lower  # type: ignore  # noqa: B018
