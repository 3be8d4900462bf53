"""Tables on real servers, under awkward names, and beside or inside each other."""

import functools
import http.server
import os
import shutil
from importlib import import_module

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import npi_fast as npi
from npi_fast.errors import StoreError
from tests.storage.checks import assert_holds, files_of, lenient_on_sockets, on, plant
from tests.storage.servers import HOST, PASSWORD, USER, asyncssh, in_thread
from tests.support import DATA

pytestmark = lenient_on_sockets


@pytest.mark.slow
def test_every_command_works_and_stores_the_bytes_of_a_local_table(
    server, name, npi_command, tmp_path
):
    url, sweep = server.url(f"{name}/deep/table.zarr"), "sweep --n 1:4 --m 3 --chunks n=2 -o"
    written = npi_command(sweep, url)
    assert written.status == 0
    assert PASSWORD not in written.err
    npi_command(sweep, "here.zarr")
    local = files_of(npi.open_table("here.zarr"), tmp_path / "copy")
    assert npi_command(sweep, url).status == 2

    server.put(f"{name}/deep/table.zarr/lower/c/1/0/0/0", b"damage")
    assert npi_command("verify --samples 5", url).status == 1
    assert "repaired: lower/c/1/0/0/0" in npi_command("verify --samples 5 --repair", url).out
    assert server.contents(f"{name}/deep/table.zarr") == local
    assert npi_command("lookup --n 4", url) == npi_command("lookup --n 4 here.zarr")
    assert npi_command("export -o rows.csv", url).err == "Wrote 56 cases to rows.csv\n"
    assert "there is no table" in npi_command("lookup", server.url(f"{name}/absent/table")).err


@pytest.mark.slow
@on("s3")
def test_plain_xarray_opens_a_table_that_replaced_another(server, name, old, new):
    npi.write_table(old, server.url(name))
    npi.write_table(new, server.url(name), overwrite=True, storage_options=server.options)
    xr.testing.assert_identical(xr.open_zarr(server.url(name)), new)


@pytest.mark.slow
def test_a_chunk_of_many_packets_arrives_whole(server, name):
    table = npi.sweep(n=400, m=400, bounds="lower")
    assert npi.write_table(table, server.url(name)).size > 500_000
    assert_holds(server.url(name), table)


@pytest.mark.slow
@on()
@pytest.mark.parametrize(
    "awkward", ["run[1].zarr", "run*", "run?.zarr", "run1.zarr#%31 ü::n+", "run"]
)
def test_a_name_is_no_pattern_and_its_neighbours_are_safe(
    server, name, awkward, old, new, tmp_path
):
    files, url = files_of(old, tmp_path / "old"), server.url(f"{name}/{awkward}")
    for table in ("run1.zarr", awkward):
        plant(server, f"{name}/{table}", files)
    npi.write_table(new, url, overwrite=True)
    assert_holds(url, new)
    expected = {f"run1.zarr/{key}": data for key, data in files.items()}
    expected |= {f"{awkward}/{key}": data for key, data in files_of(new, tmp_path / "new").items()}
    assert server.contents(name) == expected


@pytest.mark.slow
@on()
def test_tables_and_files_inside_a_table_outlive_it(server, name, old, new, tmp_path):
    files = files_of(old, tmp_path / "old")
    places = ("inner.zarr", "upper/inner.zarr", "n/c/inner.zarr")
    theirs = {f"{place}/{key}": data for place in places for key, data in files.items()}
    theirs["m/notes.txt"] = b"mine"
    plant(server, name, files | theirs)
    npi.write_table(new, server.url(name), overwrite=True)
    assert server.contents(name) == files_of(new, tmp_path / "new") | theirs


@pytest.mark.slow
@on()
@pytest.mark.parametrize(
    ("planted", "written"),
    [
        (["inner.zarr"], ""),
        (["", "lower"], ""),
        ([""], "upper"),
        ([""], "upper/c"),
        ([""], "zarr.json"),
        ([""], "npi-replacement"),
    ],
)
def test_a_table_never_takes_the_place_of_another_or_of_its_parts(
    server, name, planted, written, old, new, tmp_path
):
    files = files_of(old, tmp_path / "old")
    for place in planted:
        plant(server, f"{name}/{place}".rstrip("/"), files)
    before = server.contents(name)
    with pytest.raises(npi.TableError, match=r"never overwritten|reserved"):
        npi.write_table(new, server.url(f"{name}/{written}"), overwrite=True)
    assert server.contents(name) == before


@pytest.mark.slow
@on("local", "sftp")
@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
@pytest.mark.parametrize("link", ["upper", "upper/c"])
def test_a_link_to_another_tables_array_is_not_followed(server, name, link, old, new, tmp_path):
    files, top = files_of(old, tmp_path / "old"), server.root / name
    for table in ("one", "two"):
        plant(server, f"{name}/{table}", files)
    shutil.rmtree(top / "two" / link)
    (top / "two" / link).symlink_to(top / "one" / link)
    npi.write_table(new, server.url(f"{name}/two"), overwrite=True)
    assert server.contents(f"{name}/one") == files
    assert server.contents(f"{name}/two") == files_of(new, tmp_path / "new")


@pytest.mark.slow
@on("s3")
def test_the_marks_that_a_console_makes_for_folders_are_no_data(server, name, old, new):
    server.put(f"{name}/", b"")
    npi.write_table(old, server.url(name))
    plant(server, name, {"upper/": b"", "upper/c/": b""})
    for table in (new, old):
        npi.write_table(table, server.url(name), overwrite=True)
    assert_holds(server.url(name), old)


@on("s3")
@pytest.mark.parametrize("path", ["{}?versionId=1", "x/../{}", "/{}"])
def test_a_name_that_s3_would_take_for_another_is_refused(server, name, path, new):
    with pytest.raises(StoreError, match="for another path"):
        npi.write_table(new, server.url(path.format(name)))


@pytest.mark.slow
@on("ftp")
def test_an_ftp_server_with_only_the_old_listing(server, name, old, new, tmp_path, monkeypatch):
    monkeypatch.delitem(server.commands, "MLSD")
    server.put(f"{name}/theirs/a file", b"")
    with pytest.raises(FileExistsError):
        npi.write_table(old, server.url(f"{name}/theirs"))
    for table in (old, new):
        npi.write_table(table, server.url(f"{name}/run *"), overwrite=True)
    assert server.contents(f"{name}/run *") == files_of(new, tmp_path / "new")


@pytest.fixture
def website():
    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = functools.partial(Quiet, directory=DATA / "format-1")
    with http.server.ThreadingHTTPServer((HOST, 0), handler) as server:
        in_thread(server.serve_forever, 0.05)
        yield f"http://{HOST}:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("way", ["http://", "a chained URL", "cache"])
def test_what_cannot_be_written_safely_is_read_and_is_refused_by_name(way, website, new, tmp_path):
    archive = shutil.make_archive(tmp_path / "tables", "zip", DATA / "format-1")
    url = {
        "http://": f"{website}/logs.zarr",
        "a chained URL": f"zip://logs.zarr::{archive}",
        "cache": f"simplecache::{website}/logs.zarr",
    }[way]
    assert_holds(url, npi.open_table(DATA / "format-1" / "logs.zarr"))
    assert npi.verify_table(url, samples=5).ok
    refusal = f"read through {way.replace('cache', 'http://')}, but not safely written"
    with pytest.raises(StoreError, match=refusal):
        npi.write_table(new, url, overwrite=True)
    with pytest.raises(StoreError, match=refusal):
        npi.verify_table(url, repair=True)


@pytest.mark.slow
@on("s3")
@pytest.mark.parametrize(
    "chain",
    [
        "simplecache::s3://bucket/{}/t",
        "filecache::s3://bucket/{}/t",
        "blockcache::s3://bucket/{}/t",
        "dir://t::s3://bucket/{}",
    ],
)
def test_a_wrapped_url_is_written(server, name, chain, old, new, tmp_path, monkeypatch):
    monkeypatch.delitem(fsspec.config.conf, "s3")
    url, how = chain.format(name), {"storage_options": {"s3": server.options}}
    for table in (old, new):
        npi.write_table(table, url, overwrite=True, **how)
        xr.testing.assert_identical(npi.open_table(url, **how).compute(), table.compute())
    server.put(f"{name}/t/m/c/0", b"damage")
    assert npi.verify_table(url, samples=5, repair=True, **how).repaired
    assert server.contents(f"{name}/t") == files_of(new, tmp_path / "new")


@pytest.mark.slow
@on("s3")
def test_a_lasting_cache_serves_without_its_store_and_never_mixes_two_tables(
    server, name, old, tmp_path
):
    url = f"simplecache::{server.url(name)}"
    how = {"storage_options": {"simplecache": {"cache_storage": str(tmp_path / "cache")}}}
    npi.write_table(old, url, **how)
    npi.open_table(url, **how).compute()
    server.network.state = "down"
    xr.testing.assert_identical(npi.open_table(url, **how).compute(), old.compute())
    server.network.state = "up"
    npi.write_table(npi.sweep(n=3, m=2, bounds="upper", log=True), url, overwrite=True, **how)
    with pytest.raises(npi.TableError, match=r"cache .*replaced"):
        npi.open_table(url, **how)


def test_a_folder_of_a_file_system_that_is_not_asynchronous_holds_a_table(name, old, new):
    options = {"fs": fsspec.filesystem("memory"), "path": f"/{name}"}
    for table in (old, new, old):
        npi.write_table(table, "dir://t", overwrite=True, storage_options=options)
        assert_holds(f"memory://{name}/t", table)


@on("sftp", "ftp")
def test_the_whole_login_may_come_from_the_options(server, name, old):
    login = {"host": HOST, "port": server.network.port, "username": USER, "password": PASSWORD}
    npi.write_table(old, f"{server.protocol}:///{name}", storage_options=login)
    assert_holds(server.url(name), old)


@pytest.mark.skipif(os.name != "posix", reason="links need a privilege on Windows")
@on("local", "sftp", "ftp")
def test_a_link_to_an_empty_folder_is_an_empty_folder(server, name, old):
    (server.root / name / "scratch").mkdir(parents=True)
    (server.root / name / "link").symlink_to("scratch")
    npi.write_table(old, server.url(f"{name}/link"))
    assert_holds(server.url(f"{name}/scratch"), old)


@pytest.mark.slow
@on("sftp")
def test_a_plain_rename_that_replaces_will_do(server, name, old, new, tmp_path, monkeypatch):
    def unsupported(operation, path):
        if operation == "move":
            raise asyncssh.SFTPOpUnsupported("Operation unsupported")

    server.rule = unsupported
    monkeypatch.setattr(asyncssh.SFTPServer, "rename", asyncssh.SFTPServer.posix_rename)
    for table in (old, new):
        npi.write_table(table, server.url(name), overwrite=True)
    assert server.contents(name) == files_of(new, tmp_path / "new")


def test_any_other_file_system_of_fsspec_holds_a_table(name, old, new):
    for path in ("run1", "run[1]"):
        npi.write_table(old, f"memory://{name}/{path}")
    npi.write_table(new, f"memory://{name}/run[1]", overwrite=True)
    npi.write_table(old, f"memory://{name}/run[1]", overwrite=True)
    for path in ("run1", "run[1]"):
        assert_holds(f"memory://{name}/{path}", old)


@pytest.fixture
def cloud(monkeypatch):
    """A file system in memory at az://, for a test to give the habits of a cloud's client."""

    class Cloud(MemoryFileSystem):
        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(path.removeprefix("az://"))

    monkeypatch.setitem(import_module("fsspec.registry")._registry, "az", Cloud)
    return Cloud


def test_a_copy_that_is_still_pending_is_not_relied_on(cloud, name, old, new):
    cloud.cp_file = lambda self, source, target: self.pipe_file(target, b"")
    for table in (old, new):
        npi.write_table(table, f"az://{name}", overwrite=True)
    assert_holds(f"az://{name}", new)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "attributes", "expected"),
    [
        (OSError("Forbidden: b/bucket/o\nno access"), {}, PermissionError),
        (Exception("Invalid Credentials"), {"code": 401}, PermissionError),
        (Exception("AuthorizationFailure"), {"status_code": 403}, PermissionError),
        (Exception("ServerBusy"), {"status_code": 503}, ConnectionError),
    ],
)
def test_the_statuses_of_gcsfs_and_adlfs_are_known(cloud, name, error, attributes, expected):
    def fail(self, path):
        vars(error).update(attributes)
        raise error

    cloud.cat_file = fail
    with pytest.raises(expected, match=f"cannot .* az://{name}"):
        npi.open_table(f"az://{name}")


@pytest.mark.skipif(os.name != "posix", reason="Windows allows no colon in a name")
@pytest.mark.parametrize("path", ["data:1.zarr", "~no such user", "file://{}/a #1%20?.zarr"])
def test_a_local_name_is_taken_as_it_is(path, old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    npi.write_table(old, path.format(tmp_path))
    assert [entry.name for entry in tmp_path.iterdir()] == [path.rpartition("/")[2]]


def test_numpys_print_options_do_not_change_a_specification(tmp_path):
    targets = np.array([0.9, 0.12345678901234568])
    plain = files_of(npi.sweep_min_tests(m=3, p=targets), tmp_path / "plain")
    with np.printoptions(legacy="1.13", precision=2):
        assert files_of(npi.sweep_min_tests(m=3, p=targets), tmp_path / "legacy") == plain
    assert b"0.12345678901234568" in plain["zarr.json"]
