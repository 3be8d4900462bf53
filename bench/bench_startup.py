import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from bench.report import Ratio, duration

run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
import_numba = partial(run, [sys.executable, "-c", "import numba"])


def test_the_command_on_one_case(race, record):
    command = [
        Path(sys.executable).with_name("npi"),
        "bounds",
        "--n=20",
        "--s=18",
        "--m=10",
        "--k=8",
    ]
    ours, numba = race(partial(run, command), import_numba)
    peer = f"`import numba`, {duration(numba)}"
    record(
        "speed",
        Ratio(
            "`npi bounds`, one case, whole process", duration(ours), peer, ours / numba, at_most=1
        ),
    )


def test_the_first_call_with_an_empty_cache(race, record):
    def first_call():
        with tempfile.TemporaryDirectory() as empty:
            code = "import npi_fast; npi_fast.lower([20, 10**9], 18, 10, 8)"
            run([sys.executable, "-c", code], env={**os.environ, "NUMBA_CACHE_DIR": empty})

    ours, numba = race(first_call, import_numba, rounds=3)
    peer = f"`import numba`, {duration(numba)}"
    record(
        "speed",
        Ratio(
            "First `lower`, empty compile cache, whole process",
            duration(ours),
            peer,
            ours / numba,
            at_most=20,
        ),
    )
