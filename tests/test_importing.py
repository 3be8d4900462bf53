"""Importing costs nothing until a name is used."""

import pytest

from tests.support import run_python


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import npi_fast", "numpy numba dask xarray matplotlib gmpy2"),
        ("import npi_fast; npi_fast.exact.min_tests(8, 8, 0.9)", "numpy numba"),
        ("import npi_fast; npi_fast.lower", "dask xarray pandas matplotlib"),
        (
            "from npi_fast.cli import app; app('bounds --n 9 --s 8 --m 5'.split(), standalone_mode=False)",
            "numpy numba",
        ),
    ],
)
def test_nothing_loads_before_it_is_needed(code, absent):
    loaded = run_python(f"{code}; import sys; print(*sys.modules)").split()
    assert not set(absent.split()) & set(loaded)


@pytest.mark.slow
def test_importing_compiles_nothing():
    code = """
        from numba.core import event
        with event.install_recorder("numba:compile") as recorder:
            import npi_fast
            names = [getattr(npi_fast, name) for name in npi_fast.__all__]
        print(len(recorder.buffer))
    """
    assert run_python(code).strip() == "0"
