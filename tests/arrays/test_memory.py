import sys

import pytest

import npi_fast as npi
from npi_fast.arrays import memory
from tests.support import run_python

MIB = 2**20
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore these limits")

LIMITED = """
    import resource, sys, numpy as np, psutil, npi_fast as npi
    def leave(mebibytes):
        used = psutil.Process().memory_info()
        limit = (used.vms if sys.argv[1] == "RLIMIT_AS" else used.data) + mebibytes * 2**20
        resource.setrlimit(getattr(resource, sys.argv[1]), (limit, resource.RLIM_INFINITY))
    def outcome(call):
        try:
            call()
        except npi.TooLargeError as error:
            return "memory" in str(error) and "refused"
        return "done"
"""


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_a_ulimit_does_not_allow_is_too_large(limit):
    code = """
    many, data = np.broadcast_to(20, 2**27), npi.Lifetimes([1, 2])
    system = npi.VotingSeries(k=[1], counts={"A": [2]})
    calls = [
        lambda: npi.grid(n=range(2**14), s=range(2**13), m=1, k=1),
        lambda: npi.lower(many, 18, 10, 8),
        lambda: npi.bounds(many, 18, 10, 8),
        lambda: npi.min_tests(many, 8, 0.9),
        lambda: npi.min_tests(8, 8, np.broadcast_to(np.float32(0.9), 2**27)),
        lambda: npi.bayes(many, 18, 10, 8),
        lambda: npi.event_bounds(many, 18, 10, [8]),
        lambda: npi.outcome_bounds(20, 18, 2**27),
        lambda: data.survival(np.broadcast_to(1.0, 2**27)),
        lambda: npi.life(system, {"A": data}, np.broadcast_to(0.5, 2**27)),
        lambda: system.bounds({"A": (many, 18)}),
        lambda: system.bounds({"A": data}, t=np.broadcast_to(1.0, 2**27)),
        lambda: npi.importance(system, {"A": (many, 18)}),
        lambda: npi.support_limits([1, 2], np.broadcast_to(9, (2**27, 2))),
        lambda: npi.profile_likelihood(np.broadcast_to(0.5, 2**27), [1, 2], [9, 9]),
        lambda: npi.buehler_upper([1, 2], np.broadcast_to(9, (2**27, 2))),
    ]
    leave(512)
    print(*map(outcome, calls))
    """
    assert run_python(LIMITED + code, limit).split() == ["refused"] * 16


@on_linux
def test_a_result_leaves_room_for_the_kernel_and_needs_none_for_threads():
    code = """
    lower, many = npi.lower, np.broadcast_to(20, 2**23)  # for a result of 64 MiB
    for room in (70, 330):
        leave(room)
        print(outcome(lambda: lower(many, 18, 10, 8, threads=1)))
    import threading
    threading.stack_size(2**30)
    print((lower(many[: 2**18], 18, 10, 8, threads=4) == lower(many[:1], 18, 10, 8)).all())
    """
    npi.lower([20], 18, 10, 8)  # so that the child need not compile
    found = run_python(LIMITED + code, "RLIMIT_AS", OPENBLAS_NUM_THREADS="1")
    assert found.split() == ["refused", "done", "True"]


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", {"memory.max": 70 * MIB}),
        ("0::/job/step", {"job/memory.max": 70 * MIB, "job/step/memory.max": "max"}),
        ("0::/job", {"job/memory.max": 100 * MIB, "job/memory.stat": f"anon {30 * MIB}\nfile 9"}),
        ("4:memory:/unseen\n3:cpu:/\n0::/", {"memory/memory.limit_in_bytes": 70 * MIB}),
        (
            "4:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": 100 * MIB,
                "memory/job/memory.stat": f"rss 9\ntotal_rss {30 * MIB}",
            },
        ),
    ],
)
def test_what_a_cgroup_does_not_allow_is_too_large(own, files, tmp_path, monkeypatch):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    with pytest.raises(npi.TooLargeError, match=r"80 MiB.*70 MiB"):
        npi.grid(n=range(10 * MIB), s=0, m=1, k=1)
