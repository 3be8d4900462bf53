import shutil

import numpy as np
import pytest
import zarr

import npi_fast as npi
from tests.support import DATA
from tests.tables.examples import EXAMPLES, table_of


@pytest.fixture(autouse=True)
def zarr_keeps_blank_chunks():
    with zarr.config.set({"array.write_empty_chunks": True}):
        yield


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def stamps(path):
    return {
        str(f.relative_to(path).as_posix()): f.stat().st_ino for f in path.rglob("*") if f.is_file()
    }


DAMAGE = {
    "is missing": lambda path: path.unlink(),
    "is cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "fails its checksum": flip_a_byte,
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", DAMAGE)
@pytest.mark.parametrize("key", ["lower/c/2/3/0/0", "upper/c/0/3/0/0"], ids=["edge", "all NaN"])
def test_a_damaged_chunk_is_an_error_is_named_and_is_repaired_alone(stored, fault, key):
    original, before = (stored / key).read_bytes(), stamps(stored)
    DAMAGE[fault](stored / key)
    with pytest.raises(npi.DamagedTableError, match=f"chunk {key} .*{fault}.*--repair"):
        npi.open_table(stored).compute()
    report = npi.verify_table(stored)
    assert (report.ok, report.damaged) == (False, {key: fault})
    report = npi.verify_table(stored, repair=True)
    assert (report.ok, report.repaired, report.samples) == (True, {key: fault}, 1000)
    assert (stored / key).read_bytes() == original
    assert {**stamps(stored), key: 0} == {**before, key: 0}


@pytest.mark.parametrize("key", ["n/c/0", "upper/zarr.json"])
def test_labels_and_metadata_are_checked_too(stored, key):
    (stored / key).write_bytes(b"")
    assert list(npi.verify_table(stored).damaged) == [key]
    assert npi.verify_table(stored, repair=True).ok
    assert npi.verify_table(stored).ok


@pytest.mark.parametrize("factor", [1 + 1e-13, float("nan")])
@pytest.mark.parametrize("quick", [False, True])
def test_wrong_values_under_a_right_checksum_are_found(stored, factor, quick):
    array = zarr.open_array(stored / "lower", mode="r+")
    array[4:8, 3:6] *= factor
    report = npi.verify_table(stored, seed=3, quick=quick)
    assert list(report.damaged) == ["lower/c/1/1/0/0"]
    assert report.max_relative_error > 9e-14
    assert report == npi.verify_table(stored, seed=3, quick=quick)
    repaired = npi.verify_table(stored, seed=3, repair=True, quick=quick)
    assert repaired.ok
    assert 0 < repaired.max_relative_error < 1e-14


def test_a_chunk_copied_over_another_is_named_with_any_seed(npi_command, tmp_path):
    npi_command("sweep --n 1:24 --m 1:10 --chunks n=2,m=5 -o k.zarr")
    shutil.copy(tmp_path / "k.zarr/lower/c/10/0/1/0", tmp_path / "k.zarr/lower/c/9/0/1/0")
    for seed in range(8):
        status, out, _ = npi_command(f"verify k.zarr --samples 5 --seed {seed}")
        assert (status, out.split()[:2]) == (1, ["damaged:", "lower/c/9/0/1/0"])
    assert npi_command("verify k.zarr --samples 0 --quick").status == 0
    assert npi_command("verify k.zarr --repair").status == 0
    assert "0.808766" in npi_command("lookup k.zarr --n 20 --s 18 --m 10 --k 8").out


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_misplaced_chunks_of_any_question_are_mended(example, tmp_path):
    """Each chunk takes the place of the one before it, from one variable into the next."""
    npi.write_table(table_of(example, chunks=3), path := tmp_path / "table")
    table = npi.open_table(path).compute()
    files = [file for name in table for file in sorted(path.glob(f"{name}/c/**/*"))]
    chunks = {file: file.read_bytes() for file in files if file.is_file()}
    first, *others = chunks.values()
    for file, data in zip(chunks, [*others, first], strict=True):
        file.write_bytes(data)
    wrong = set()
    for name, values in table.items():
        array = zarr.open_array(path / name)
        cells = np.argwhere(~np.isclose(array[...], values, rtol=1e-15, atol=0, equal_nan=True))
        wrong |= {"/".join([name, "c", *map(str, at)]) for at in cells // array.chunks}
    assert wrong
    assert npi.verify_table(path, samples=0, repair=True).repaired.keys() == wrong
    for name, values in npi.open_table(path).items():
        np.testing.assert_array_equal(values, table[name])


@pytest.mark.parametrize("path", sorted(DATA.glob("format-*/*.zarr")), ids=lambda path: path.stem)
def test_a_chunk_of_another_table_is_found_in_each_stored_format(path, tmp_path):
    copy, other = (shutil.copytree(path, tmp_path / name) for name in ("copy", "other"))
    name = next(iter(npi.open_table(path)))
    array = zarr.open_array(other / name, mode="r+")
    cell = np.unravel_index(np.nanargmax(array[...]), array.shape)
    array[cell] += 1
    key = "/".join([name, "c", *map(str, np.floor_divide(cell, array.chunks))])
    shutil.copy(other / key, copy / key)
    assert [*npi.verify_table(copy, samples=0, repair=True).repaired] == [key]
    assert npi.verify_table(copy, samples=0).ok


@pytest.mark.parametrize(("dtype", "tiny"), [("float64", 1e-305), ("float32", 1e-40)])
def test_other_rounding_is_no_damage_and_hides_none(dtype, tiny, tmp_path):
    table = npi.sweep(n=2000, s=[1, 1000], m=2000, k=[1000, 2000], bounds="lower", dtype=dtype)
    npi.write_table(table, tmp_path)
    array = zarr.open_array(tmp_path / "lower", mode="r+")
    array[0, 0, 0, 1] = tiny  # for a value far smaller still
    array[0, 1, 0, 0] *= 1 + 1e-15
    assert npi.verify_table(tmp_path, samples=0).ok
    array[0, 1, 0, 0] *= 1.001
    assert (
        "at index (0, 1, 0, 0)" in npi.verify_table(tmp_path, samples=0).damaged["lower/c/0/0/0/0"]
    )


@pytest.mark.parametrize("wrong", [151, 153, -1])
def test_a_wrong_number_of_tests_is_found(tmp_path, wrong):
    npi.write_table(npi.sweep_min_tests(m=8, k=8, p=0.95), tmp_path)
    zarr.open_array(tmp_path / "min_tests", mode="r+")[...] = wrong
    assert "wrong value" in npi.verify_table(tmp_path, samples=1).damaged["min_tests/c/0/0/0/0"]


@pytest.mark.parametrize("change", [{"samples": -1}, {"samples": 1.5}, {"seed": "x"}])
def test_bad_arguments_are_named(stored, change):
    with pytest.raises(ValueError, match=f"{next(iter(change))} must be an integer"):
        npi.verify_table(stored, **change)


@pytest.mark.parametrize("fault", ["is missing", "is cut short"])
def test_the_same_sweep_restores_a_table_that_lost_its_own_metadata(stored, small, fault):
    DAMAGE[fault](stored / "zarr.json")
    with pytest.raises(npi.DamagedTableError, match=r"zarr\.json .*missing.*sweep .*again"):
        npi.verify_table(stored)
    with pytest.raises(FileExistsError, match="another table"):
        npi.write_table(npi.sweep(n=1, m=1), stored, overwrite=True)
    assert npi.write_table(small, stored).computed == 0
    assert npi.open_table(stored).identical(small)
