"""One writer at a time, through outages and on file systems without `flock`."""

import errno
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import npi_fast as npi
from npi_fast.errors import StoreError
from npi_fast.storage import locks
from tests.storage.checks import (
    assert_holds,
    files_of,
    lease_from_elsewhere,
    lenient_on_sockets,
    on,
    once,
    plant,
)
from tests.storage.servers import DENY, allow_all
from tests.support import wait_until

pytestmark = lenient_on_sockets


def assert_kept_out(table, url):
    with pytest.raises(npi.TableError, match="another process is writing"):
        npi.write_table(table, url, overwrite=True)


@pytest.mark.slow
def test_a_lease_keeps_a_second_writer_out_until_it_lapses(server, name, new):
    url = server.url(name)

    def intrude_then_stop():
        assert_kept_out(new, url)
        raise InterruptedError

    with pytest.raises(InterruptedError):
        npi.write_table(new, url, progress=once(intrude_then_stop))
    server.put(f"{name}/npi-lock", lease_from_elsewhere(5))
    with pytest.raises(npi.TableError, match="on elsewhere"):
        npi.write_table(new, url)
    server.put(f"{name}/npi-lock", lease_from_elsewhere(90))
    report = npi.write_table(new, url)
    assert report.computed < report.chunks


@pytest.mark.slow
def test_of_writers_that_start_together_one_wins(server, name, monkeypatch):
    monkeypatch.setattr(locks, "_SETTLING_SECONDS", 1.5)
    monkeypatch.setattr(locks, "_HANDOVER_SECONDS", 2)
    tables = [npi.sweep(n=n, failures=0, m=2, bounds="lower") for n in (3, 4, 5)]
    with ThreadPoolExecutor(3) as pool:
        writes = [pool.submit(npi.write_table, table, server.url(name)) for table in tables]
    errors = [write.exception() for write in writes]
    assert all(isinstance(error, npi.TableError | StoreError | None) for error in errors), errors
    assert errors.count(None) == 1, errors
    assert_holds(server.url(name), tables[errors.index(None)])


@pytest.mark.slow
def test_a_writer_and_its_lease_outlast_an_outage(server, name, new, monkeypatch):
    monkeypatch.setattr(locks, "_RENEWALS_A_LEASE", 200)
    url = server.url(name)

    def outage():
        server.network.state = "down"
        time.sleep(1.5)
        server.network.state, renewals = "up", []
        server.rule = lambda operation, path: renewals.extend(
            [path] * (operation in ("put", "move") and path.endswith("npi-lock"))
        )
        wait_until(lambda: len(renewals) > 1)
        assert_kept_out(new, url)

    npi.write_table(new, url, progress=once(outage))
    assert_holds(url, new)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("server", "cause"),
    [("s3", "outage"), ("s3", "denial"), ("sftp", "outage")],
    indirect=["server"],
)
def test_a_writer_that_cannot_renew_stops_before_another_may_start(
    server, name, cause, new, monkeypatch
):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 6)
    url, left = server.url(name), {}

    def starve():
        if cause == "outage":
            server.network.state = "down"
        else:
            server.rule = lambda what, path: DENY if what != "read" and "lock" in path else None
        time.sleep(4.5)  # so the lease has not quite lapsed
        left.update(server.contents(name))
        server.network.state, server.rule = "up", allow_all

    with pytest.raises(StoreError, match="lease was not renewed"):
        npi.write_table(new, url, progress=once(starve))
    assert {key for key in server.contents(name) if "npi-partial" not in key} <= left.keys()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 60)
    assert npi.write_table(new, url).computed


@pytest.mark.slow
def test_a_writer_whose_lease_is_taken_neither_commits_nor_unlocks(
    server, name, old, new, tmp_path
):
    plant(server, name, files := files_of(old, tmp_path / "old"))
    theirs = {"npi-lock": lease_from_elsewhere(0)}
    with pytest.raises(StoreError, match="lease was taken"):
        npi.write_table(
            new,
            server.url(name),
            overwrite=True,
            progress=once(lambda: plant(server, name, theirs)),
        )
    assert (files | theirs).items() <= server.contents(name).items()


@on("local")
@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_flock_gets_a_lease(server, name, code, old, new, monkeypatch):
    fcntl, url = pytest.importorskip("fcntl"), server.url(name)
    real, lacking = fcntl.flock, threading.Event()

    def flock(*arguments):
        if lacking.is_set():
            raise OSError(getattr(errno, code), os.strerror(getattr(errno, code)))
        real(*arguments)

    def intrude():  # from a machine that has flock, and from one that has not
        for switch in (lacking.clear, lacking.set):
            switch()
            assert_kept_out(new, url)

    monkeypatch.setattr(fcntl, "flock", flock)
    npi.write_table(old, url, progress=once(intrude))
    npi.write_table(new, url, overwrite=True, progress=once(intrude))
    assert npi.verify_table(url, samples=5, repair=True).ok
    assert_holds(url, new)
    assert "npi-lock" not in server.contents(name)
