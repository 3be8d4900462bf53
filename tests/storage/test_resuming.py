"""A table that was begun when default chunks had another shape."""

import pytest

import npi_fast as npi
from tests.storage.checks import assert_holds

AXES = {
    "n": range(1, 301),
    "failures": [x * x for x in range(20)],
    "m": [50 + x * x for x in range(20)],
    "k": [x * x for x in range(20)],
    "bounds": "lower",
}
RELEASED_CHUNKS = (100, 20, 20, 20)


class StoppedError(Exception):
    pass


def begin(path, **options):
    def stop(done, total):
        if done == total - 1:
            raise StoppedError

    with pytest.raises(StoppedError):
        npi.write_table(npi.sweep(**AXES, chunks=RELEASED_CHUNKS), path, progress=stop, **options)


def assert_resumes(path, **options):
    table = npi.sweep(**AXES)
    assert table.lower.data.chunksize != RELEASED_CHUNKS
    report = npi.write_table(table, path, **options)
    assert report.computed <= 1 < report.chunks
    assert_holds(path, npi.sweep(**AXES, chunks=RELEASED_CHUNKS))
    assert npi.verify_table(path, samples=20).ok


@pytest.mark.parametrize("overwrite", [False, True])
def test_it_resumes_in_its_own_chunks(overwrite, tmp_path):
    begin(tmp_path / "table")
    assert_resumes(tmp_path / "table", overwrite=overwrite)


def test_so_does_a_replacement(tmp_path):
    npi.write_table(npi.sweep(n=3, m=3), tmp_path / "table")
    begin(tmp_path / "table", overwrite=True)
    assert_resumes(tmp_path / "table", overwrite=True)


def test_so_does_one_that_has_lost_its_metadata(tmp_path):
    npi.write_table(npi.sweep(**AXES, chunks=RELEASED_CHUNKS), tmp_path / "table")
    (tmp_path / "table" / "zarr.json").unlink()
    assert_resumes(tmp_path / "table")


@pytest.mark.parametrize("change", [{"chunks": {"n": 7}}, {"log": True}, {"n": range(2, 302)}])
def test_another_sweep_or_chunks_that_are_asked_for_are_refused(change, tmp_path):
    begin(tmp_path / "table")
    with pytest.raises(FileExistsError, match="different specification"):
        npi.write_table(npi.sweep(**AXES | change), tmp_path / "table")


def test_a_finished_table_is_replaced_in_the_default_chunks(tmp_path):
    npi.write_table(npi.sweep(**AXES, chunks=RELEASED_CHUNKS), tmp_path / "table")
    npi.write_table(table := npi.sweep(**AXES), tmp_path / "table", overwrite=True)
    assert npi.open_table(tmp_path / "table").lower.chunks == table.lower.chunks
