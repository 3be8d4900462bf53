import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import npi_kernels
from tests.support import ROOT, run_python

# The smallest kernel whose callees live in other files.
PROBE = """
    import numpy as np
    from npi_kernels.searches.targets import read_targets
    odds = np.empty(1)
    read_targets(np.array([0.75]), odds, np.empty(1))
    print(round(odds[0], 3), sum(read_targets.dispatcher.stats.cache_hits.values()))
"""


# Root may read anything. Numba's late imports come first, in case nobody else may read them.
AS_ANOTHER_USER = """
    import os, numba
    if os.getuid() == 0:
        numba.njit(lambda: 0)()
        os.setuid(65534)
"""


@pytest.fixture
def install():
    package, ignore = Path(npi_kernels.__file__).parent, shutil.ignore_patterns("__pycache__")
    with tempfile.TemporaryDirectory() as folder:  # no other user may enter pytest's own
        Path(folder).chmod(0o755)
        yield shutil.copytree(package, Path(folder, "npi_kernels"), ignore=ignore)


def probe(install, before="", **environment):
    return run_python(before + PROBE, cwd=install.parent, NUMBA_CACHE_DIR="", **environment).split()


@pytest.mark.slow
def test_the_cache_is_used_but_never_outlives_a_callee_or_a_crash(install):
    assert probe(install) == ["1.099", "0"]
    assert probe(install) == ["1.099", "1"]
    for cached in install.rglob("*.nbc"):
        cached.write_bytes(cached.read_bytes()[:40])
    assert probe(install) == ["1.099", "0"]
    callee = install / "arithmetic" / "extended.py"
    callee.write_text(callee.read_text().replace("_LN2 = math.log(2.0)", "_LN2 = 0.0"))
    assert probe(install) == ["-0.288", "0"]  # log 3, less its two factors of 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: bytes(4096) + data[4096:],
        lambda data: data[:4096] + bytes(4096) + data[8192:],
        lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
        lambda data: data[:-1],
        lambda data: b"",
    ],
    ids=["first page", "second page", "one bit", "last byte", "empty"],
)
def test_a_damaged_file_is_replaced(install, damage):
    probe(install)
    (cached,) = install.rglob("*.nbc")
    cached.write_bytes(damage(cached.read_bytes()))
    assert [probe(install), probe(install)] == [["1.099", "0"], ["1.099", "1"]]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sets permissions")
@pytest.mark.parametrize(("folder_mode", "later_hits"), [(0o777, "1"), (0o555, "0")])
def test_a_file_that_cannot_be_read_is_replaced_where_that_is_allowed(
    install, folder_mode, later_hits
):
    probe(install)
    (cached,) = install.rglob("*.nbc")
    cached.chmod(0)
    cached.parent.chmod(folder_mode)
    homeless = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    assert probe(install, AS_ANOTHER_USER, **homeless) == ["1.099", "0"]
    assert probe(install, AS_ANOTHER_USER, **homeless) == ["1.099", later_hits]


@pytest.mark.slow
def test_a_change_in_any_folder_retires_the_cache(install):
    assert probe(install) == ["1.099", "0"]
    for folder in sorted({source.parent for source in install.rglob("*.py")}):
        with (folder / "__init__.py").open("a") as file:
            file.write("# changed\n")
        assert probe(install) == ["1.099", "0"], folder.name
    assert probe(install) == ["1.099", "1"]


@pytest.mark.slow
def test_an_install_with_nowhere_to_write_compiles_each_time(install):
    # A file where each folder should be stops even root from writing there.
    blocked = install / "searches" / "__pycache__"
    blocked.touch()
    for _ in range(2):
        assert probe(install, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["1.099", "0"]


def test_without_the_jit_kernels_name_the_setting_and_exact_mode_works():
    code = """
        import npi_fast as npi
        for call in (
            lambda: npi.lower(4, 3, 5, 3),
            lambda: npi.bounds([4], failures=1, m=5, k=3),
            lambda: npi.grid(n=4, m=5),
            lambda: npi.min_tests(8, 8, 0.9),
            lambda: npi.Lifetimes([1, 2]),
            lambda: npi.jit.lower(4, 3, 5, 3, log=True),
        ):
            try:
                call()
            except ImportError as error:
                print("unset NUMBA_DISABLE_JIT" in str(error))
        print(npi.exact.lower(4, 3, 5, 3))
    """
    assert run_python(code, NUMBA_DISABLE_JIT="1").split() == ["True"] * 6 + ["9/14"]


def test_without_the_jit_a_command_gives_one_line():
    command = [sys.executable, "-m", "npi_fast", "lifetimes", ROOT / "docs/examples/hours.csv"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert line.endswith("unset NUMBA_DISABLE_JIT")
