"""A real scheduler and real workers, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property, partial

import distributed
import pytest
import xarray as xr

import npi_fast as npi
from npi_fast.errors import StoreError
from tests.storage.checks import (
    assert_fails_briefly,
    assert_holds,
    assert_resumable_after_ctrl_c,
    lease_from_elsewhere,
    lenient_on_sockets,
    on,
    run_apart,
)
from tests.storage.servers import DENY
from tests.support import python_command, wait_until

pytestmark = lenient_on_sockets

WITHOUT_NPI = "import sys; sys.modules['npi_fast'] = None"
OTHER_VERSION = "import npi_fast; npi_fast.__version__ = '0.0.1'"
OTHER_BUILD = "from npi_fast.storage import tasks; del tasks.PROTOCOL"
OTHER_LAYOUT = "import sys; sys.modules['npi_fast.storage'] = None"
SWEEP = ["sweep", "--n=1:9", "--m=3", "--chunks=n=1", "-o", "table.zarr", "--scheduler"]


class Cluster(ExitStack):
    def __init__(self, folder, setup=""):
        super().__init__()
        self.folder, self.workers = folder, []
        self.scheduler = self._start(setup, "scheduler", "--port", "0")
        described = folder / "scheduler.json"
        wait_until(lambda: described.exists() and described.read_text().endswith("}"))
        self.address = json.loads(described.read_text())["address"]

    def _start(self, setup, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        code = f"{setup}\nfrom dask.__main__ import main; main()"
        command = python_command(code, *arguments, *local, "--scheduler-file", "scheduler.json")
        environment = {**os.environ, "AWS_EC2_METADATA_DISABLED": "true"}
        process = self.enter_context(
            subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL, env=environment)
        )
        self.callback(process.kill)
        return process

    @cached_property
    def client(self):
        return self.enter_context(distributed.Client(self.address, set_as_default=False))

    def add_workers(self, count=1, setup="", wait=True):
        for _ in range(count):
            self.workers.append(self._start(setup, "worker", "--no-nanny", "--nthreads", "1"))
        if wait:
            self.client.wait_for_workers(count, timeout=120)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_workers(2)
        yield cluster


@pytest.fixture
def empty_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Cluster(tmp_path) as cluster:
        yield cluster


@pytest.mark.slow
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


@pytest.mark.slow
def test_workers_write_to_a_server_and_tell_of_its_refusal(cluster, server, name, old, new):
    url = server.url(name)
    npi.write_table(old, url, client=cluster.client)
    server.rule = lambda what, path: DENY if what == "put" and "lower/c/1" in path else None
    with pytest.raises(PermissionError, match="cannot write to"):
        npi.write_table(new, url, overwrite=True, client=cluster.client)
    xr.testing.assert_identical(npi.open_table(url).compute(scheduler=cluster.client), old)


@on("s3")
def test_workers_stop_in_the_middle_of_a_task_when_the_lease_is_taken(cluster, server, name):
    table = npi.sweep(n=range(64), failures=0, m=1, bounds="lower", chunks={"n": 1})

    def take_the_lease(operation, path):
        if operation == "put" and "lower/c/1/" in path:
            server.put(f"{name}/npi-lock", lease_from_elsewhere(0))
            time.sleep(1)  # longer than a worker relies on its last look

    server.rule = take_the_lease
    with pytest.raises(StoreError, match="lease was taken"):
        npi.write_table(table, server.url(name), client=cluster.client)
    assert sum(key.startswith("lower/c/") for key in server.contents(name)) <= 2


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_after_ctrl_c_no_worker_writes_into_the_next_table(cluster, tmp_path):
    line = "sweep --n 1:600 --failures 0 --m 9 --chunks n=1 -o table.zarr --scheduler"
    assert_resumable_after_ctrl_c(f"{line} {cluster.address}", tmp_path, "lower/c/1")
    other = npi.sweep(n=range(2, 130), failures=1, m=9, chunks={"n": 1})
    npi.write_table(other, tmp_path / "table.zarr", overwrite=True, client=cluster.client)
    assert_holds(tmp_path / "table.zarr", other)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_local_cluster_gives_the_same_bits(tmp_path):
    line = "sweep --n 1:30 --m 1:9 --chunks n=4 -o table.zarr --workers 2"
    done = subprocess.run(
        [sys.executable, "-m", "npi_fast", *line.split()], cwd=tmp_path, capture_output=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (0, 2), done.stderr
    table = npi.sweep(n=range(1, 31), m=range(1, 10), chunks={"n": 4})
    xr.testing.assert_identical(npi.open_table(tmp_path / "table.zarr"), table)


@pytest.mark.slow
def test_a_scheduler_that_is_not_there(tmp_path):
    with socket.socket() as reserved:  # bound, but not listening
        reserved.bind(("127.0.0.1", 0))
        line = f"sweep --n 3 --m 3 -o table.zarr --scheduler tcp://127.0.0.1:{reserved.getsockname()[1]}"
        command = [sys.executable, "-m", "npi_fast", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: no Dask scheduler")
    assert "tcp://127.0.0.1" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_scheduler_that_accepts_and_never_answers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        hurried = "from npi_fast.storage import clusters; clusters._GREETING_SECONDS = 2"
        assert_fails_briefly(run_apart(hurried, *SWEEP, address), "no Dask scheduler answered")


@pytest.mark.slow
def test_a_scheduler_without_npi_fast(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Cluster(tmp_path, WITHOUT_NPI) as cluster:
        outcome = run_apart("", *SWEEP, cluster.address)
    assert_fails_briefly(outcome, "the Dask scheduler cannot import npi-fast")
    assert not (tmp_path / "table.zarr").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "words"),
    [
        (WITHOUT_NPI, "cannot import npi-fast"),
        (OTHER_VERSION, "has npi-fast 0.0.1, not"),
        (OTHER_BUILD, "has another build"),
        (OTHER_LAYOUT, "has another build"),
    ],
)
def test_a_worker_without_the_same_npi_fast(empty_cluster, setup, words, tmp_path):
    empty_cluster.add_workers(setup=setup)
    assert_fails_briefly(run_apart("", *SWEEP, empty_cluster.address), words)
    assert not (tmp_path / "table.zarr").exists()


def outcome_if(event, cluster, setup="", first_file="lower/zarr.json", more=()):
    """Of a sweep during which something happens."""
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(run_apart, setup, *SWEEP, cluster.address, *more)
        wait_until(lambda: (cluster.folder / "table.zarr" / first_file).exists() or outcome.done())
        event()
        return outcome.result()


@pytest.mark.slow
@pytest.mark.parametrize("setup", [WITHOUT_NPI, OTHER_VERSION])
def test_such_a_worker_that_comes_late(empty_cluster, setup):
    outcome = outcome_if(lambda: empty_cluster.add_workers(1, setup, wait=False), empty_cluster)
    assert_fails_briefly(outcome, "need the same npi-fast")


@pytest.mark.slow
def test_workers_that_never_come_or_all_die(empty_cluster, monkeypatch):
    monkeypatch.setenv("NPI_WAIT_FOR_WORKERS", "1")
    assert_fails_briefly(run_apart("", *SWEEP, empty_cluster.address), "got no worker in 1 sec")
    empty_cluster.add_workers()
    long = ["--n=1:300", "--m=1:50", "--overwrite"]
    outcome = outcome_if(empty_cluster.workers[0].kill, empty_cluster, "", "n/c/0", long)
    assert_fails_briefly(outcome, "lost all its workers")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_freezes(empty_cluster, fate):
    impatient = """from npi_fast.storage import clusters
run = clusters.run_on_cluster
def hurried(*arguments):
    clusters.ANSWER_SECONDS = clusters._CLOSING_SECONDS = 2
    run(*arguments)
clusters.run_on_cluster = hurried"""
    stop = partial(empty_cluster.scheduler.send_signal, getattr(signal, fate))
    assert_fails_briefly(outcome_if(stop, empty_cluster, impatient), "scheduler was lost")


@pytest.mark.parametrize("text", ["soon", "-1", "inf"])
def test_a_wait_that_is_no_number_of_seconds(cluster, text, small, tmp_path, monkeypatch):
    monkeypatch.setenv("NPI_WAIT_FOR_WORKERS", text)
    with pytest.raises(ValueError, match="NPI_WAIT_FOR_WORKERS must be a number"):
        npi.write_table(small, tmp_path / "table", client=cluster.client)
