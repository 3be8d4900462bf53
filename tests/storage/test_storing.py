import json
import shutil
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import npi_fast as npi
from tests.support import DATA, assert_close


def contents(path):
    files = [path] if path.is_file() else path.rglob("*")
    return {file.relative_to(path): file.read_bytes() for file in files if file.is_file()}


@pytest.mark.parametrize(
    "make",
    [
        lambda: npi.sweep(n=range(1, 30), m=[7, 3, 20], chunks={"n": 8, "k": 5}),
        lambda: npi.sweep(
            n=range(9, 0, -2), failures=1, m=4, log=True, dtype="float32", bounds=["lower_failure"]
        ),
        lambda: npi.sweep_min_tests(m=range(1, 9), p=[0.9, "1/3", 1], chunks=3),
    ],
)
def test_plain_xarray_and_open_table_read_what_was_swept(make, tmp_path):
    table, path, seen = make().assign_attrs(project="pumps"), tmp_path / "new" / "table.zarr", []
    report = npi.write_table(table, path, progress=lambda *counts: seen.append(counts))
    assert seen[-1] == (report.computed, report.chunks) == (report.chunks, report.chunks)
    for opened in (
        xr.open_zarr(path),
        xr.open_zarr(path, consolidated=False),
        npi.open_table(path),
    ):
        xr.testing.assert_identical(opened, table)
        assert [x.dtype for x in opened.values()] == [x.dtype for x in table.values()]
    assert zarr.open_group(path, mode="r").metadata.zarr_format == 3
    assert npi.verify_table(path, samples=200, seed=1).ok


@pytest.mark.parametrize(
    "derive",
    [
        lambda table: table[["upper"]],
        lambda table: table.compute(),
        lambda table: table.chunk(n=3),
        lambda table: table.sel(n=slice(3, 8), k=[5, 1, 2]),
    ],
)
def test_a_selection_is_stored_under_its_own_labels(derive, small, tmp_path):
    npi.write_table(derive(small), tmp_path / "part")
    xr.testing.assert_allclose(npi.open_table(tmp_path / "part"), derive(small), rtol=1e-14, atol=0)


def test_an_opened_table_can_be_written_over_itself(stored, small):
    npi.write_table(npi.open_table(stored).sel(m=8), stored, overwrite=True)
    assert_close(npi.open_table(stored).lower, small.lower.sel(m=[8]))


@pytest.mark.parametrize(
    "alter",
    [
        lambda table: table.assign(lower=1 - table.lower),
        lambda table: table.assign(gap=table.upper - table.lower),
        lambda table: table.assign_coords(n=table.n + 1),
        lambda table: table.rename(s="failures"),
        lambda table: table.fillna(0),
        lambda table: table.max("k"),
        lambda table: table.drop_attrs(),
        lambda table: table.lower,
    ],
)
def test_altered_data_is_refused_and_nothing_is_written(alter, small, tmp_path):
    with pytest.raises(ValueError, match=r"write_table stores a sweep|must be the Dataset"):
        npi.write_table(alter(small), tmp_path / "table")
    assert not list(tmp_path.iterdir())


def test_a_table_is_replaced_only_when_asked_and_keeps_the_users_files(stored):
    (stored / "notes.txt").write_text("mine")
    before, new = contents(stored), npi.sweep_min_tests(m=3, p=0.9)
    with pytest.raises(FileExistsError, match="already exists"):
        npi.write_table(new, stored)
    assert contents(stored) == before
    npi.write_table(new, stored, overwrite=True)
    xr.testing.assert_identical(npi.open_table(stored), new)
    assert {path.name for path in stored.iterdir()} == {*new.variables, "zarr.json", "notes.txt"}


def make_folder(path, table):
    (path / "lower").mkdir(parents=True)
    (path / "lower" / "results.csv").write_text("1,2")


def make_extended(path, table):
    npi.write_table(table, path)
    xr.Dataset({"mine": ("n", np.ones(10))}, attrs=table.attrs).to_zarr(path, mode="a")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    "make",
    [
        lambda path, table: path.write_text("a file"),
        make_folder,
        lambda path, table: xr.Dataset({"x": ("y", [1])}).to_zarr(path),
        lambda path, table: table.assign(lower=table.lower * 2).to_zarr(path),
        make_extended,
    ],
)
def test_what_is_not_our_table_is_never_overwritten_or_opened(make, small, tmp_path):
    path = tmp_path / "theirs"
    make(path, small)
    before = contents(path)
    with pytest.raises(FileExistsError, match=r"not an npi-fast table.*never overwritten"):
        npi.write_table(small, path, overwrite=True)
    for use in (npi.open_table, lambda path: npi.verify_table(path, repair=True)):
        with pytest.raises(npi.TableError, match="not an npi-fast table"):
            use(path)
    assert contents(path) == before


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no table at"):
        npi.open_table(tmp_path / "absent")


def test_a_table_that_was_overwritten_does_not_answer_under_its_old_labels(stored):
    opened = npi.open_table(stored)
    npi.write_table(
        npi.sweep(n=range(11, 21), s=range(11), m=[3, 8], chunks={"n": 4, "s": 3}),
        stored,
        overwrite=True,
    )
    with pytest.raises(npi.TableError, match="no longer matches"):
        opened.lower.compute()


def test_a_table_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    with pytest.raises(npi.TooLargeError, match=r"needs about .* of disk"):
        npi.write_table(npi.sweep(n=range(1, 4000), m=range(1, 4000)), tmp_path / "huge")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("reader", [npi.open_table, xr.open_zarr])
def test_tables_of_format_1_open_whole(reader):
    table = reader(DATA / "format-1" / "bounds.zarr")
    assert [table[name].values.tolist() for name in "nm"] == [[2, 3, 10], [4, 7, 10]]
    assert table.lower.shape == (3, 11, 3, 6)
    n, s, m, spares = np.ix_(*(table[name].values for name in table.lower.dims))
    for name in ("lower", "upper_failure"):
        assert_close(table[name], getattr(npi, name)(n, s, m, m - spares, invalid="nan"))
    logs = reader(DATA / "format-1" / "logs.zarr")
    assert_close(logs.upper, npi.grid(n=4, m=5, bound="upper", log=True), 1e-7)
    tests = reader(DATA / "format-1" / "min_tests.zarr").min_tests
    assert tests.squeeze().values.tolist() == [[-1, -1, -1], [152, 16, -1], [30, 7, -1]]


@pytest.mark.parametrize(
    "path", sorted((DATA / "format-1").glob("*.zarr")), ids=lambda path: path.name
)
def test_tables_of_format_1_verify(path):
    assert npi.verify_table(path, samples=300, seed=0).ok


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"npi_format_version": 3},
            "format version 3, but this npi-fast reads up to version 2; upgrade",
        ),
        ({"npi_specification": "{"}, "specification that cannot be read"),
        ({"npi_specification": '{"axes": 3}'}, "specification that cannot be read"),
    ],
)
def test_a_newer_or_garbled_table_is_refused_and_kept(change, message, small, tmp_path):
    path = Path(shutil.copytree(DATA / "format-1" / "logs.zarr", tmp_path / "table"))
    group = json.loads((path / "zarr.json").read_text())
    group["attributes"] |= change
    (path / "zarr.json").write_text(json.dumps(group))
    for use in (
        npi.open_table,
        npi.verify_table,
        lambda path: npi.write_table(small, path, overwrite=True),
    ):
        with pytest.raises(npi.TableError, match=message):
            use(path)


def test_a_taken_path_is_refused_before_a_selection_is_computed(stored, small):
    with (
        dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")),
        pytest.raises(FileExistsError),
    ):
        npi.write_table(small.sel(n=slice(2, None)), stored)
