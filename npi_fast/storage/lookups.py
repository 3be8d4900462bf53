"""Looking up cases in a table, wherever it is."""

import os
from collections.abc import Mapping
from typing import Any

from npi_fast.arrays.unwrapping import is_from
from npi_fast.errors import ArgumentTypeError
from npi_fast.storage.folders import folder_at
from npi_fast.storage.stored import stored_table
from npi_fast.tables.lookups import as_missing, stored_source, values_at


def lookup(
    table: Any,
    variable: str | None = None,
    *,
    missing: str | float = "raise",
    storage_options: Mapping[str, Any] | None = None,
    **case: Any,
) -> Any:
    """A table's values at any number of cases. It reads only the chunks that hold them, each once.

    Parameters
    ----------
    table : xarray.Dataset, str or path
        From `tabulate` or `open_table`, lazy or loaded, or a selection from one; or the folder or
        fsspec URL of a stored table.
    variable : str, optional
        Needed if the table has several.
    missing : "raise" or a number
        What a case that is not in the table gives: a `ValueError` that names it, or this number.
    storage_options : dict, optional
        Passed to fsspec for a URL.
    **case : array_like
        A value for each axis; they broadcast together. An axis of length 1 may be left out.
        `failures` and `s` stand for each other, as do `spares` and `k`. A float such as 0.95
        matches by the decimal that it prints as.

    Returns
    -------
    number or ndarray
        A number if every argument is a scalar. pandas, xarray and Dask input gives its own kind.
        A cell outside the domain, such as one with k > m, is NaN. In a table of counts it is -2,
        and a search with no answer is -1.

    Raises
    ------
    DamagedTableError, UnfinishedTableError
        If a chunk is lost, damaged or not yet computed, whatever `missing` is.

    Examples
    --------
    >>> table = npi.sweep(n=range(1, 21), m=[10, 12])
    >>> npi.lookup(table, "lower", n=20, failures=[0, 1, 2], m=10, k=8).round(4)
    array([0.9704, 0.9048, 0.8088])
    >>> npi.lookup(table, "lower", n=20, s=18, m=[10, 11], k=8, missing=-1).round(4)
    array([ 0.8088, -1.    ])
    """
    fill, case = as_missing(missing), {name: x for name, x in case.items() if x is not None}
    if is_from(table, "xarray", "Dataset"):
        from npi_fast.tables.datasets import dataset_source

        return values_at(dataset_source(table, variable), case, fill)
    if not isinstance(table, str | os.PathLike):
        raise ArgumentTypeError(
            f"table must be a Dataset, a path or a URL, not {type(table).__name__}"
        )
    stored = stored_table(folder_at(table, storage_options))
    return values_at(stored_source(stored, variable), case, fill)
