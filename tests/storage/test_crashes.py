"""Real processes, killed or starved of disk."""

import os
import shutil
import signal
import subprocess

import pytest
import xarray as xr

import npi_fast as npi
from tests.storage.checks import MAIN, assert_resumable_after_ctrl_c
from tests.support import python_command, run_python, wait_until

pytestmark = pytest.mark.skipif(
    os.name != "posix", reason="needs signals, fork and resource limits"
)

SWEEP = "sweep --n 1:60 --m 1:30 --chunks n=1,m=3 -o table.zarr"


def unbroken():
    return npi.sweep(n=range(1, 61), m=range(1, 31), chunks={"n": 1, "m": 3})


def chunk_files(path):
    return {f: f.stat().st_ino for f in path.glob("*/c/**/*") if f.name.isdigit() and f.is_file()}


@pytest.fixture
def paused_sweep(tmp_path):
    """A sweep in another process, frozen part of the way through."""
    command = python_command(MAIN, *SWEEP.split())
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until((tmp_path / "table.zarr/lower/c/20").exists)
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_recomputes_no_finished_chunk(
    paused_sweep, npi_command, tmp_path
):
    path = tmp_path / "table.zarr"
    second = npi_command(SWEEP)
    assert second.status == 2
    assert "another process is writing" in second.err
    paused_sweep.kill()
    assert paused_sweep.wait() == -signal.SIGKILL

    with pytest.raises(npi.UnfinishedTableError, match="run the same npi command"):
        npi.open_table(path)
    with pytest.raises((FileNotFoundError, ValueError)):
        xr.open_zarr(path, consolidated=False)
    assert "different specification" in npi_command(SWEEP, "--log").err

    finished = chunk_files(path)
    emptied = min(file for file in finished if "lower" in file.parts)
    emptied.write_bytes(b"")  # as a power cut can leave it
    del finished[emptied]
    resumed = npi_command(SWEEP)
    assert resumed.status == 0
    assert f"{len(finished):,} of them kept" in resumed.err
    assert finished.items() < chunk_files(path).items()
    assert not list(path.rglob("*npi-*"))
    xr.testing.assert_identical(xr.open_zarr(path), unbroken())


def test_overwrite_starts_an_unfinished_table_afresh(paused_sweep, tmp_path):
    paused_sweep.kill()
    paused_sweep.wait()
    other = npi.sweep(n=range(1, 61), m=range(1, 31), log=True, bounds="lower")
    npi.write_table(other, tmp_path / "table.zarr", overwrite=True)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "table.zarr", consolidated=False), other)


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_kill_before_any_change_to_the_disk_loses_nothing(tmp_path, overwrite):
    code = """
        import itertools, os, signal, sys
        import npi_fast as npi
        overwrite = sys.argv[1] == "True"
        old, new = npi.sweep(n=3, m=2), npi.sweep(n=[4, 5], failures=1, m=2, bounds="lower", chunks={"n": 1})
        old_values, new_values = old.compute(scheduler="sync"), new.compute(scheduler="sync")

        def read(path):
            try:
                return npi.open_table(path).compute(scheduler="sync")
            except (npi.UnfinishedTableError, FileNotFoundError):
                return None

        for step in itertools.count():
            path = f"table{step}"
            if overwrite:
                npi.write_table(old, path)
            if not (child := os.fork()):
                changes = itertools.count()
                def die(event, _):
                    if event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir") and next(changes) == step:
                        os.kill(os.getpid(), signal.SIGKILL)
                sys.addaudithook(die)
                npi.write_table(new, path, overwrite=overwrite)
                os._exit(0)
            status = os.waitpid(child, 0)[1]
            if not status:
                break
            assert os.WIFSIGNALED(status)
            left = read(path)
            assert left is not None or not overwrite, step
            assert left is None or left.identical(old_values) or left.identical(new_values), step
            try:
                npi.write_table(new, path, overwrite=overwrite)
            except FileExistsError:
                assert left.identical(new_values), step
            assert read(path).identical(new_values), step
            assert set(os.listdir(path)) - {"npi-lock"} == {*new.variables, "zarr.json"}, step
        print(step)
    """
    assert int(run_python(code, overwrite, cwd=tmp_path, NUMBA_NUM_THREADS="1")) > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "array"),
    [
        (SWEEP, "lower"),
        (f"{SWEEP} --workers 2", "lower"),
        ("min-tests --m 1:40 --k 1:20 --p 0.9 --chunks m=1,k=1 -o table.zarr", "min_tests"),
    ],
)
def test_ctrl_c_tells_that_a_sweep_resumes(line, array, npi_command, tmp_path):
    assert_resumable_after_ctrl_c(line, tmp_path, f"{array}/c/1")
    assert "kept from an earlier run" in npi_command(line.removesuffix("--workers 2")).err
    assert npi.verify_table("table.zarr", samples=50).ok


@pytest.mark.slow
def test_ctrl_c_tells_that_a_repair_resumes(tmp_path):
    npi.write_table(unbroken(), tmp_path / "table.zarr")
    shutil.rmtree(tmp_path / "table.zarr/lower/c")
    assert_resumable_after_ctrl_c("verify table.zarr --repair", tmp_path, "lower/c/1")
    assert 0 < len(npi.verify_table(tmp_path / "table.zarr", samples=9, repair=True).repaired) < 600


def can_mount():
    try:
        probe = ["unshare", "-rm", "mount", "-t", "tmpfs", "none", "/tmp"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


@pytest.mark.slow
@pytest.mark.skipif(
    not can_mount(), reason="needs a small file system in a private mount namespace"
)
def test_a_disk_that_fills_keeps_the_old_table_and_the_work_done(tmp_path):
    code = """
        import contextlib, errno, os, subprocess, sys
        import npi_fast as npi
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "none", sys.argv[1]], check=True)
        os.chdir(sys.argv[1])
        old, new = npi.sweep(n=3, m=2), npi.sweep(n=range(1, 41), m=range(1, 21), chunks={"n": 2})
        npi.write_table(old, "table")

        def fill_the_disk(done, total):
            if done > total / 3:
                with contextlib.suppress(OSError), open("ballast", "ab") as file:
                    file.write(bytes(2**25))
        try:
            npi.write_table(new, "table", overwrite=True, progress=fill_the_disk)
        except OSError as error:
            print(errno.errorcode[error.errno], npi.open_table("table").identical(old))
        os.remove("ballast")
        report = npi.write_table(new, "table", overwrite=True)
        print(0 < report.computed < report.chunks, npi.open_table("table").identical(new))
    """
    printed = run_python(code, tmp_path, prefix=["unshare", "-rm"], NUMBA_NUM_THREADS="1")
    assert printed.split() == ["ENOSPC", "True", "True", "True"]


@pytest.mark.slow
def test_the_command_says_how_to_go_on_after_a_write_is_refused(npi_command, tmp_path):
    limited = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); {MAIN}"
    )
    npi.grid(n=50, m=50)  # so that the limited process need not write a compile cache
    done = subprocess.run(
        python_command(limited, *SWEEP.split()), cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "run the same command again" in done.stderr
    assert "Traceback" not in done.stderr
    assert "kept from an earlier run" in npi_command(SWEEP).err
    xr.testing.assert_identical(npi.open_table("table.zarr"), unbroken())
