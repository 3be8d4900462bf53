import os
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.arrays.threads import run_tasks
from tests.support import python_command, random_cases, run_python

BATCH = np.tile(random_cases(1, 10_000, 10**7), 20)
JOBS = {
    "points": lambda threads: npi.upper_failure(*BATCH, threads=threads),
    "slab": lambda threads: npi.grid(n=2100, m=2100, threads=threads),
    "slabs": lambda threads: npi.grid(n=range(1, 61), m=range(1, 41), log=True, threads=threads),
    "corner": lambda threads: npi.grid(
        n=range(900), failures=range(3), m=range(50), spares=range(3), threads=threads
    ),
    "search": lambda threads: npi.max_required(*BATCH[:3, :40_000], 0.9, threads=threads),
}


@pytest.mark.parametrize("job", JOBS)
def test_same_bits_on_any_number_of_threads(job):
    assert JOBS[job](1).tobytes() == JOBS[job](2).tobytes() == JOBS[job](5).tobytes()


def test_calls_from_several_threads_at_once():
    expected = [job(1).tobytes() for job in JOBS.values()]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda job: job(2).tobytes(), [*JOBS.values()] * 2)) == expected * 2


def test_tasks_do_run_side_by_side():
    both = threading.Barrier(2, timeout=60)
    run_tasks(lambda _: both.wait(), range(2), 2)
    assert not both.broken


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_calls_after_a_fork():
    code = """
        import os, numpy as np, npi_fast as npi
        def job():
            return npi.lower(np.arange(9, 300_000), 9, 5, 1, threads=2).sum(), npi.grid(n=2100, m=1100).sum()
        before = job()
        if not (child := os.fork()):
            os._exit(job() != before)
        print(os.waitpid(child, 0)[1], job() == before)
    """
    assert run_python(code).split() == ["0", "True"]


def test_the_default_follows_numbas_setting():
    code = """
        import numba
        from npi_fast.arrays.threads import configured_threads
        print(configured_threads())
        numba.set_num_threads(2)
        print(configured_threads())
    """
    assert run_python(code, NUMBA_NUM_THREADS="3").split() == ["3", "2"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize(
    "call",
    [
        "npi.lower(np.broadcast_to(10**9, many), 5 * 10**8, 10**9, 5 * 10**8 + 7, out=sink, invalid='nan')",
        "npi.max_required(np.broadcast_to(10**9, 10**5), 5 * 10**8, 10**9, '0.4998751113139144', threads=2)",
        "[npi.exact.lower(3 * 10**6, 15 * 10**5, 3 * 10**6, 15 * 10**5 + 9) for _ in range(999)]",
    ],
    ids=["points", "ties", "exact"],
)
def test_ctrl_c_ends_a_call_that_would_take_hours(call):
    code = f"""
        import signal, numpy as np, npi_fast as npi
        signal.signal(signal.SIGINT, signal.default_int_handler)
        many = 10**12
        sink = np.lib.stride_tricks.as_strided(np.zeros(1), (many,), (0,))
        npi.lower([1], 1, 1, 1), npi.max_required(1, 1, 1, 0.5)
        try:
            print("started", flush=True)
            {call}
        except KeyboardInterrupt:
            print("interrupted")
    """
    with subprocess.Popen(python_command(code), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "started\n"
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0] == "interrupted\n"
        finally:
            process.kill()
