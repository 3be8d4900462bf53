import pytest
import zarr

import npi_fast as npi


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
def test_wrong_values_under_a_right_checksum_are_found_by_the_sample(stored, factor):
    array = zarr.open_array(stored / "lower", mode="r+")
    array[4:8, 3:6] *= factor
    report = npi.verify_table(stored, seed=3)
    assert list(report.damaged) == ["lower/c/1/1/0/0"]
    assert report.max_relative_error > 9e-14
    assert report == npi.verify_table(stored, seed=3)
    repaired = npi.verify_table(stored, seed=3, repair=True)
    assert repaired.ok
    assert 0 < repaired.max_relative_error < 1e-14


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
    with pytest.raises(npi.DamagedTableError, match="Run the sweep that made the table again"):
        npi.verify_table(stored)
    with pytest.raises(FileExistsError, match="another table"):
        npi.write_table(npi.sweep(n=1, m=1), stored, overwrite=True)
    assert npi.write_table(small, stored).computed == 0
    assert npi.open_table(stored).identical(small)
