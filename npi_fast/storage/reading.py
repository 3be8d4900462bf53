"""`open_table`: a stored table as a lazy xarray Dataset."""

import uuid
from collections.abc import Mapping
from typing import Any

import xarray as xr

from npi_fast.storage.folders import PathLike, folder_at
from npi_fast.storage.stored import stored_table
from npi_fast.tables.sweeps import lazy_dataset


def open_table(path: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a table that `write_table` stored.

    `xarray.open_zarr` reads the same values, but shows a lost chunk as NaN. Here that is an error.

    Parameters
    ----------
    path, storage_options
        As for `write_table`.

    Returns
    -------
    xarray.Dataset
        Lazy. Reading a chunk that is lost or damaged raises `DamagedTableError`.

    Raises
    ------
    TableError
        If the path holds no table, an unfinished one, or one of a newer format.

    Examples
    --------
    >>> _ = npi.write_table(npi.sweep(n=range(1, 11), m=10), "small.zarr")
    >>> table = npi.open_table("small.zarr")
    >>> round(float(table.lower.sel(n=10, s=10, m=10, k=8)), 3)
    0.895
    """
    table = stored_table(folder_at(path, storage_options))
    return lazy_dataset(table.specification, table.read_chunk, uuid.uuid4().hex, table.attributes)
