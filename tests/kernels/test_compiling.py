import shutil
from pathlib import Path

import pytest

import npi_kernels
from tests.support import run_python

# The smallest kernel whose callees live in other files.
PROBE = """
    import numpy as np
    from npi_kernels.searches.targets import read_targets
    odds = np.empty(1)
    read_targets(np.array([0.75]), odds, np.empty(1))
    print(round(odds[0], 3), sum(read_targets.dispatcher.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    package = Path(npi_kernels.__file__).parent
    return shutil.copytree(
        package, tmp_path / "npi_kernels", ignore=shutil.ignore_patterns("__pycache__")
    )


def probe(install, **environment):
    return run_python(PROBE, cwd=install.parent, NUMBA_CACHE_DIR="", **environment).split()


def test_the_cache_is_used_but_never_outlives_a_callee_or_a_crash(install):
    assert probe(install) == ["1.099", "0"]
    assert probe(install) == ["1.099", "1"]
    for cached in install.rglob("*.nb[ci]"):
        cached.write_bytes(cached.read_bytes()[:40])
    assert probe(install) == ["1.099", "0"]
    callee = install / "arithmetic" / "extended.py"
    callee.write_text(callee.read_text().replace("_LN2 = math.log(2.0)", "_LN2 = 0.0"))
    assert probe(install) == ["-0.288", "0"]  # log 3, less its two factors of 2


def test_a_change_in_any_folder_retires_the_cache(install):
    assert probe(install) == ["1.099", "0"]
    for folder in sorted({source.parent for source in install.rglob("*.py")}):
        with (folder / "__init__.py").open("a") as file:
            file.write("# changed\n")
        assert probe(install) == ["1.099", "0"], folder.name
    assert probe(install) == ["1.099", "1"]


def test_an_install_with_nowhere_to_write_compiles_each_time(install):
    # A file where each folder should be stops even root from writing there.
    blocked = install / "searches" / "__pycache__"
    blocked.touch()
    for _ in range(2):
        assert probe(install, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["1.099", "0"]
