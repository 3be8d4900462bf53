"""What the tests of grids share."""

import numpy as np

import npi_fast as npi
from npi_fast.arrays.axes import grid_axes
from npi_fast.core.results import BOUNDS
from npi_kernels.grids.quantity import GridQuantity
from tests.support import assert_close


def axes_of(**given):
    return grid_axes(*map(given.get, ("n", "s", "failures", "m", "k", "spares")))


def cells_of(given):
    axes = axes_of(**given)
    n, rows, m, columns = np.ix_(*(np.array(axis, np.int64) for axis in axes.values()))
    return np.broadcast_arrays(
        n, rows if "s" in axes else n - rows, m, columns if "k" in axes else m - columns
    )


def check_against_points(given, bound="lower", log=False):
    values = npi.grid(**given, bound=bound, log=log)
    assert_close(values, getattr(npi, bound)(*cells_of(given), log=log, invalid="nan"))
    return values


def filled_by(method, given, bound="lower", log=False, dtype="float64"):
    axes = axes_of(**given)
    out = np.full([*map(len, axes.values())], 7.0, dtype)
    method(axes, GridQuantity(*BOUNDS[bound], log), out, 1)
    return out


def assert_in_order(grids, log):
    """The four bounds, as BOUND_NAMES lists them."""
    low, high, fewest, most = grids
    assert not ((low > high) | (fewest > most)).any()
    assert not (np.array(grids) > (0 if log else 1)).any()
