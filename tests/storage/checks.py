"""What the tests of stores share."""

import json
import os
import signal
import subprocess
import time

import pytest
import xarray as xr

import npi_fast as npi
from tests.storage.servers import KINDS, PASSWORD
from tests.support import python_command, wait_until

MAIN = "from npi_fast.cli import main; main()"

# The S3 client leaves its connections for the garbage collector.
lenient_on_sockets = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


def on(*kinds):
    """Run a test on these kinds of server; by default on all, and on a local folder."""
    return pytest.mark.parametrize("server", kinds or KINDS, indirect=True)


def assert_holds(url, table):
    xr.testing.assert_identical(npi.open_table(url).compute(), table.compute())


def assert_fails_briefly(outcome, words, expected=1):
    status, _, err = outcome
    assert status == expected, err
    assert len(err.splitlines()) <= 3, err
    assert words in err.splitlines()[-1]
    assert PASSWORD not in err


def files_of(table, folder):
    """Those of a finished table."""
    npi.write_table(table, folder)
    files = [file for file in folder.rglob("*") if file.is_file()]
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def plant(server, path, files):
    for key, data in files.items():
        server.put(f"{path}/{key}", data)


def lease_from_elsewhere(age):
    lease = {"host": "elsewhere", "pid": 1, "token": "theirs", "renewed": time.time() - age}
    return json.dumps(lease).encode()


def once(action):
    """A progress function that acts when the first chunk has been written."""
    waiting = [action]
    return lambda done, total: waiting and waiting.pop()()


def run_apart(code, *arguments):
    """In a process of its own, whose logs and last words no test runner catches."""
    command = python_command(f"{code}\n{MAIN}", *arguments)
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    return done.returncode, done.stdout, done.stderr


def assert_resumable_after_ctrl_c(line, folder, first_file):
    """Ctrl-C, which a terminal sends to every process of a command."""
    hearing = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = python_command(f"{hearing}\n{MAIN}", *line.split())
    how = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=folder, **how) as process:
        try:
            wait_until((folder / "table.zarr" / first_file).exists)
            os.killpg(process.pid, signal.SIGINT)
            lines = process.communicate(timeout=120)[1].splitlines()
        finally:
            process.kill()
    assert process.returncode == 130, lines
    assert len(lines) <= 2, lines
    assert "the same command resumes" in lines[-1]
    assert not (folder / "table.zarr" / "npi-lock").exists()
