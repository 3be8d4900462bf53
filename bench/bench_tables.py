import sys
from functools import partial
from typing import NamedTuple

import pytest
import zarr

import npi_fast as npi
from bench.report import Ratio, duration
from bench.timing import peak_memory
from npi_fast.errors import describe_bytes
from npi_fast.storage.clusters import local_cluster

AXES = {"n": range(1, 101), "m": range(1, 51)}


class Estimate(NamedTuple):
    worker_seconds: float  # for each value
    size: float

    HEADER = ("Work", "Time", "Size", "Write rate")

    def cells(self):
        seconds, size = 2e12 * self.worker_seconds / 100, 2e12 * self.size
        work = "1e12 cells of `lower` and `upper`, 100 workers"
        return (
            work,
            f"{seconds / 60:.0f} minutes",
            describe_bytes(size),
            f"{describe_bytes(size / seconds)}/s",
        )


def test_beside_zarr_alone(race, record, fresh_path):
    table, model = npi.sweep(**AXES), fresh_path()
    npi.write_table(table, model)
    arrays = [zarr.open_array(model / name, mode="r") for name in table.data_vars]
    values = [array[...] for array in arrays]

    def zarr_alone():
        for like, data in zip(arrays, values, strict=True):
            layout = {
                "shape": like.shape,
                "chunks": like.chunks,
                "dtype": like.dtype,
                "compressors": like.compressors,
            }
            zarr.create_array(fresh_path(), **layout, config={"write_empty_chunks": True})[...] = (
                data
            )

    ours, theirs = race(
        lambda: npi.write_table(table, fresh_path(), progress=False), zarr_alone, rounds=5
    )
    count = sum(data.size for data in values)
    peer = f"Zarr alone, {duration(theirs / count)}"
    record(
        "tables",
        Ratio(
            "Stored sweep, n 1:100 × m 1:50, each value",
            duration(ours / count),
            peer,
            ours / theirs,
            at_most=1.5,
        ),
    )


def test_one_worker_and_two(race, record, fresh_path):
    table = npi.sweep(n=range(1, 201), m=range(1, 51))
    count = table.lower.size * 2
    with local_cluster(1) as one, local_cluster(2) as two:

        def write(client):
            npi.write_table(table, fresh_path(), client=client, progress=False)

        both, single = race(partial(write, two), partial(write, one), rounds=2)
    peer = f"1 worker, {duration(single / count)}"
    record(
        "tables",
        Ratio("Stored sweep on 2 workers, each value", duration(both / count), peer, both / single),
    )
    record(
        "estimate", Estimate(both * 2 / count, npi.write_table(table, fresh_path()).size / count)
    )


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@on_linux
def test_memory_of_a_lazy_reduction(record):
    table = "npi.sweep(n=range(1, 501), m=range(1, 201), bounds='lower').lower"
    peak, seconds = peak_memory(
        f"t = {table}; assert t.size > 1e10; assert 0.49 < t.mean().compute() < 0.52"
    )
    ours = f"{describe_bytes(peak)}, {duration(seconds)}"
    record(
        "tables",
        Ratio("Peak memory, lazy mean of 1e10 cells", ours, "2 GiB", peak / 2**31, at_most=1),
    )


@on_linux
def test_memory_of_a_stored_sweep(record, fresh_path):
    small, large = (
        peak_memory(
            f"npi.write_table(npi.sweep(n=range(1, 101), m=range({top}), k=range(51)), '{fresh_path()}')"
        )[0]
        for top in (50, 500)
    )
    peer = f"a tenth of it, {describe_bytes(small)}"
    record(
        "tables",
        Ratio(
            "Peak memory, stored sweep of 2.6e8 cells",
            describe_bytes(large),
            peer,
            large / small,
            at_most=1.25,
        ),
    )
