"""`npi sweep`: computing and storing a table of bounds."""

from typing import Annotated

from npi_fast.cli.common import axes, options
from npi_fast.cli.common.storing import StoreOptions


def command(
    counts: axes.CaseAxes,
    store: StoreOptions,
    bounds: options.BoundNames = "lower,upper",
    log: options.Log = False,
    dtype: Annotated[str, "TYPE", "float64 or float32."] = "float64",
) -> None:
    """Compute a lookup table on all cores, and store it as Zarr.

    --n, --m and -o are required; s and k run over all their values unless given. If a sweep is
    stopped, the same command resumes it.

    \b
    Examples:
      npi sweep --n 1:100 --m 1:50 -o table.zarr
      npi sweep --n 1:2000 --failures 0:3 --m 1:100 --spares 0:4 -o few.zarr
    """
    full = axes.with_defaults(axes.parse_axes(("n", "m"), **counts.texts))
    settings = {"bounds": options.parse_bounds(bounds), "log": log, "dtype": dtype}
    store.store(store.specification("bounds", full | settings))
