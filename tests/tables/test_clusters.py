"""A real scheduler and real workers, all on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from typing import NamedTuple

import distributed
import pytest
import xarray as xr

import npi_fast as npi
from tests.support import wait_until


class Cluster(NamedTuple):
    client: distributed.Client
    address: str
    workers: list[subprocess.Popen]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(*arguments):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                *local,
                "--scheduler-file",
                "scheduler.json",
            ]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        described = folder / "scheduler.json"
        wait_until(lambda: described.exists() and described.read_text().endswith("}"))
        address = json.loads(described.read_text())["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield Cluster(client, address, workers)


def test_the_command_writes_to_a_relative_path_through_a_scheduler(cluster, npi_command):
    assert (
        npi_command(
            "sweep --n 1:30 --m 1:9 --chunks n=4 -o table.zarr --scheduler", cluster.address
        ).status
        == 0
    )
    table = npi.sweep(n=range(1, 31), m=range(1, 10), chunks={"n": 4})
    xr.testing.assert_identical(xr.open_zarr("table.zarr"), table)
    for lazy in (table, npi.open_table("table.zarr")):
        xr.testing.assert_identical(lazy.compute(scheduler=cluster.client), table)


def test_workers_that_do_not_share_the_folder_are_an_error(cluster, small):
    with pytest.raises(npi.TableError, match="cannot see the table"):
        npi.write_table(small, "memory://private/table", client=cluster.client)
    with pytest.raises(npi.UnfinishedTableError):
        npi.open_table("memory://private/table")


def test_a_million_chunks_start_with_few_tasks(cluster, tmp_path):
    class SeenError(Exception):
        pass

    def look(done, total):
        raise SeenError(
            total, cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )

    table = npi.sweep(n=range(1000), m=range(1000), failures=0, spares=0, bounds="lower", chunks=1)
    with pytest.raises(SeenError) as seen:
        npi.write_table(table, tmp_path / "table", client=cluster.client, progress=look)
    chunks, tasks = seen.value.args
    assert chunks > 10**6
    assert tasks < 200


def test_killing_a_worker_loses_nothing(cluster, tmp_path):
    table, killed_at = npi.sweep(n=range(1, 81), m=range(1, 41), chunks={"n": 2}), []

    def kill_one(done, total):
        if done > 20 and not killed_at:
            cluster.workers[0].kill()
            killed_at.append(done / total)

    npi.write_table(table, tmp_path / "table", client=cluster.client, progress=kill_one)
    assert killed_at[0] < 0.5
    assert len(cluster.client.nthreads()) == 1
    xr.testing.assert_identical(npi.open_table(tmp_path / "table"), table)


def test_a_local_cluster_gives_the_same_bits(tmp_path):
    line = "sweep --n 1:30 --m 1:9 --chunks n=4 -o table.zarr --workers 2"
    done = subprocess.run(
        [sys.executable, "-m", "npi_fast", *line.split()], cwd=tmp_path, capture_output=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (0, 2), done.stderr
    table = npi.sweep(n=range(1, 31), m=range(1, 10), chunks={"n": 4})
    xr.testing.assert_identical(npi.open_table(tmp_path / "table.zarr"), table)


def test_a_scheduler_that_is_not_there(tmp_path):
    with socket.socket() as reserved:  # bound, but not listening
        reserved.bind(("127.0.0.1", 0))
        line = f"sweep --n 3 --m 3 -o table.zarr --scheduler tcp://127.0.0.1:{reserved.getsockname()[1]}"
        command = [sys.executable, "-m", "npi_fast", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: no Dask scheduler answered at tcp://127.0.0.1")
    assert not list(tmp_path.iterdir())
