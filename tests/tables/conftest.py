import pytest

import npi_fast as npi


@pytest.fixture
def small():
    """12 chunks of each of two variables, some of them all NaN and some cut by an edge."""
    return npi.sweep(n=range(1, 11), m=[3, 8], chunks={"n": 4, "s": 3})


@pytest.fixture
def stored(small, tmp_path):
    path = tmp_path / "table.zarr"
    npi.write_table(small, path)
    return path
