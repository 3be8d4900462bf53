"""Something of the user's stands where a table needs a file or a folder."""

import json
import os
import shutil

import pytest

import npi_fast as npi
from tests.storage.checks import assert_holds, files_of, lenient_on_sockets, on, plant

pytestmark = [lenient_on_sockets, pytest.mark.skipif(os.name != "posix", reason="needs links")]

CHUNK = "upper/c/0/0/0/0"


def folder(path):
    path.mkdir()
    (path / "0").write_text("mine")


def file(path):
    path.write_text("mine")


def dangling_link(path):
    path.symlink_to("unmounted")


def looping_link(path):
    path.symlink_to(path.name)


def pipe(path):
    os.mkfifo(path)


def obstruct(path, make):
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
    make(path)


def inodes(path):
    return [entry.lstat().st_ino for entry in (path, *(path.iterdir() if path.is_dir() else ()))]


ANYWHERE = [(CHUNK, folder), ("upper/zarr.json", folder), ("upper/c/0", file), ("upper", file)]
LINKS = [(key, make) for key in (CHUNK, "upper/c") for make in (dangling_link, looping_link)]


@pytest.mark.slow
@pytest.mark.parametrize(("key", "make"), [*ANYWHERE, *LINKS, (CHUNK, pipe)])
def test_it_is_named_and_kept(key, make, old, new, tmp_path):
    npi.write_table(old, tmp_path)
    obstruct(tmp_path / key, make)
    before, named = inodes(tmp_path / key), f"{key} is not a"
    assert {named in fault for fault in npi.verify_table(tmp_path).damaged.values()} == {True}
    for use in (
        lambda: npi.lookup(tmp_path, n=3, s=1, k=1),
        lambda: npi.verify_table(tmp_path, repair=True),
        lambda: npi.write_table(new, tmp_path, overwrite=True),
        lambda: (tmp_path / "zarr.json").unlink() or npi.write_table(old, tmp_path),
    ):
        with pytest.raises(npi.DamagedTableError, match=named):
            use()
    assert inodes(tmp_path / key) == before
    (tmp_path / key).rename(tmp_path / "moved")
    npi.write_table(old, tmp_path)
    assert_holds(tmp_path, old)


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("zarr.json", folder),
        ("npi-lock", folder),
        ("npi-lock", dangling_link),
        ("npi-unfinished.json", folder),
        ("npi-replacement", file),
    ],
)
def test_it_may_stand_for_a_file_of_the_whole_table(key, make, old, tmp_path):
    npi.write_table(old, tmp_path)
    obstruct(tmp_path / key, make)
    before = inodes(tmp_path / key)
    with pytest.raises(npi.DamagedTableError, match=f"{key} is not a"):
        npi.write_table(old, tmp_path, overwrite=True)
    assert inodes(tmp_path / key) == before


@pytest.mark.parametrize(("key", "make"), ANYWHERE)
def test_it_does_not_go_with_an_unfinished_table(key, make, old, new, tmp_path):
    npi.write_table(old, tmp_path)
    (tmp_path / "zarr.json").unlink()
    (tmp_path / "npi-unfinished.json").write_text(json.dumps(old.attrs))
    obstruct(tmp_path / key, make)
    before = inodes(tmp_path / key)
    with pytest.raises(npi.DamagedTableError, match=f"{key} is not a"):
        npi.write_table(new, tmp_path, overwrite=True)
    assert inodes(tmp_path / key) == before


@pytest.mark.slow
@on("sftp", "ftp")
@pytest.mark.parametrize(("key", "make"), ANYWHERE)
def test_it_is_named_and_kept_on_a_server(server, name, key, make, old, new, tmp_path):
    plant(server, name, files_of(old, tmp_path / "old"))
    obstruct(server.root / name / key, make)
    before, url = server.contents(name), server.url(name)
    for use in (
        lambda: npi.lookup(url, n=3, s=1, k=1),
        lambda: npi.verify_table(url, samples=5, repair=True),
        lambda: npi.write_table(new, url, overwrite=True),
    ):
        with pytest.raises(npi.DamagedTableError, match=f"{key} on the server is not a"):
            use()
    assert server.contents(name) == before
