"""Every error and warning of the library crosses between processes."""

import copyreg
import multiprocessing
import pickle
import pkgutil
from importlib import import_module

import pytest
from tblib import pickling_support

import npi_fast as npi
from npi_fast.errors import TableExistsError, TableNotFoundError


def our_classes(base=BaseException):
    for kind in base.__subclasses__():
        if kind.__module__.startswith("npi_fast."):
            yield kind
        yield from our_classes(kind)


@pytest.mark.parametrize("with_tblib", [False, True])
def test_each_class_keeps_its_message_and_attributes(with_tblib, monkeypatch):
    for module in pkgutil.walk_packages(npi.__path__, "npi_fast."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    kinds = set(our_classes())
    assert {TableNotFoundError, npi.NPIWarning} < kinds
    for kind in kinds:
        if with_tblib:
            pickling_support.install(kind)
        else:
            monkeypatch.delitem(copyreg.dispatch_table, kind, raising=False)
        error = kind("what went wrong")
        error.add_note("and where")
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (kind, str(error), vars(error))


def write_twice(path):
    for _ in range(2):
        npi.write_table(npi.sweep(n=2, m=2), path)


def open_after_a_sweep(path):
    npi.sweep(n=2, m=2)  # which imports Dask, and so tblib
    npi.open_table(path)


@pytest.mark.slow
def test_a_pool_hands_back_the_errors_of_tables(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        with pytest.raises(TableNotFoundError, match="there is no table at"):
            pool.apply_async(open_after_a_sweep, [tmp_path / "table"]).get(300)
        with pytest.raises(TableExistsError, match="already exists"):
            pool.apply_async(write_twice, [tmp_path / "table"]).get(300)
