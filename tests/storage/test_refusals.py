"""Stores that deny a request, or agree and do nothing, or are not there."""

import json
import os
import pickle
import socket
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from tblib import pickling_support

import npi_fast as npi
from npi_fast.errors import StoreError
from npi_fast.storage import failures
from npi_fast.storage.stores import remote
from tests.storage.checks import (
    assert_fails_briefly,
    assert_holds,
    files_of,
    lenient_on_sockets,
    on,
    plant,
    run_apart,
)
from tests.storage.servers import DENY, HOST, PASSWORD, SKIP, LocalDisk, allow_all
from tests.tables.examples import EXAMPLES, table_of

pytestmark = lenient_on_sockets

MARK = "npi-unfinished.json"


def refuse(server, refused, verdict=DENY, where=""):
    server.rule = lambda operation, path: (
        verdict if operation == refused and where in path else None
    )


@pytest.fixture(params=[DENY, SKIP])
def without_deletes(request, server):
    if (server.protocol, request.param) == ("s3", DENY):
        server.deny_by_policy("s3:DeleteObject")
    else:
        refuse(server, "delete", request.param)


def mark_of(table):
    return json.dumps(table.attrs).encode()


def within(folder, files):
    return {f"{folder}/{key}": data for key, data in files.items()}


@pytest.mark.slow
def test_without_deletes_a_table_is_finished_and_then_safe(server, without_deletes, name, old, new):
    url = server.url(name)
    npi.write_table(old, url)
    before = server.contents(name)
    for table in (new, old):
        with pytest.raises(FileExistsError, match="already exists"):
            npi.write_table(table, url)
    with pytest.raises(StoreError, match=r"needs deletes.*as it was"):
        npi.write_table(new, url, overwrite=True)
    assert server.contents(name) == before
    server.put(f"{name}/upper/c/0/0/0/0", b"damage")
    assert npi.verify_table(url, samples=5, repair=True).repaired
    assert_holds(url, old)


@pytest.mark.slow
def test_without_deletes_an_unfinished_table_is_resumed_and_never_mixed_with_another(
    server, without_deletes, name, old, tmp_path
):
    files = files_of(old, tmp_path / "old") | {MARK: mark_of(old)}
    del files["zarr.json"], files["k/c/0"]
    plant(server, name, files)
    with pytest.raises(StoreError, match="cannot delete"):
        npi.write_table(
            npi.sweep(n=3, m=2, bounds="upper", log=True), server.url(name), overwrite=True
        )
    assert npi.write_table(old, server.url(name)).computed == 1
    assert_holds(server.url(name), old)


@pytest.mark.slow
@on("s3")
@pytest.mark.parametrize("state", ["stale mark", "remains of a swap", "half a swap"])
def test_what_an_early_release_left_on_a_store_without_deletes(
    server, name, state, old, new, tmp_path
):
    first, second = files_of(old, tmp_path / "old"), files_of(new, tmp_path / "new")
    remains = within("npi-replacement", second | {MARK: mark_of(new)})
    axes = {key: data for key, data in second.items() if key.startswith(("n/", "failures/", "m/"))}
    files, table = {
        "stale mark": (first, old),
        "remains of a swap": (first | second | remains, new),
        "half a swap": (first | axes | remains, new),
    }[state]
    plant(server, name, files | {MARK: mark_of(old)})
    server.deny_by_policy("s3:DeleteObject")
    url, third, before = (
        server.url(name),
        npi.sweep(n=1, m=1, bounds="lower"),
        server.contents(name),
    )
    with pytest.raises(FileExistsError, match="already exists"):
        npi.write_table(third, url)
    with pytest.raises(StoreError, match="needs deletes"):
        npi.write_table(third, url, overwrite=True)
    assert server.contents(name) == before
    assert_holds(url, table)
    assert npi.verify_table(url, samples=5).ok
    server.deny_by_policy()
    npi.write_table(third, url, overwrite=True)
    assert_holds(url, third)
    assert not [key for key in server.contents(name) if key.startswith(("npi-", "upper"))]


@pytest.mark.slow
@on("s3", "sftp")  # one that copies, and one that renames
def test_a_stop_at_any_step_of_an_overwrite_leaves_a_whole_table(server, name, old, new, tmp_path):
    url, disk, moments = server.url(name), LocalDisk(tmp_path), []
    npi.write_table(old, url)

    def note(operation, path):
        if operation not in ("read", "list"):
            files = {k: v for k, v in server.contents(name).items() if k != "npi-lock"}
            moments.extend([files] * (files not in moments))

    server.rule = note
    npi.write_table(new, url, overwrite=True)
    finished, tables, seen = files_of(new, tmp_path / "new"), [old.compute(), new.compute()], []
    for step, files in enumerate(moments):
        plant(disk, step, files)
        left = npi.open_table(disk.url(step)).compute()
        seen.append([left.identical(table) for table in tables].index(True))
        if "zarr.json" in files:
            xr.testing.assert_identical(xr.open_zarr(disk.url(step)), left)
        npi.write_table(new, disk.url(step), overwrite=True)
        assert disk.contents(str(step)) == finished
    assert seen == sorted(seen)
    assert min(seen.count(0), seen.count(1)) > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operations", "where", "survivor"),
    [
        (["put", "move"], "npi-replacement/lower/c/1", "old"),
        (["put", "move"], "{}/lower", "new"),
        (["delete"], "{}/zarr.json", "old"),
        (["delete"], "{}/upper/c/0", "new"),
    ],
)
@on("s3", "ftp")
def test_a_denial_part_of_the_way_leaves_a_whole_table_and_resumes(
    server, name, operations, where, survivor, old, new, tmp_path
):
    url, where = server.url(name), where.format(name)
    plant(server, name, files_of(old, tmp_path / "old"))
    server.rule = lambda operation, path: (
        DENY if operation in operations and where in path else None
    )
    with pytest.raises(StoreError, match=r"[Dd]enied"):
        npi.write_table(new, url, overwrite=True)
    assert_holds(url, {"old": old, "new": new}[survivor])
    assert npi.verify_table(url, samples=5).ok
    server.rule = allow_all
    report = npi.write_table(new, url, overwrite=True)
    assert report.computed < report.chunks
    assert server.contents(name) == files_of(new, tmp_path / "new")


@on("s3")
def test_a_put_that_is_dropped_never_passes_for_a_finished_table(server, name, new):
    refuse(server, "put", SKIP, "lower/c/1")
    with pytest.raises(npi.DamagedTableError, match="vanished"):
        npi.write_table(new, server.url(name))
    assert "zarr.json" not in server.contents(name)


@pytest.mark.slow
@on("s3")
def test_a_store_that_may_not_copy_is_overwritten_all_the_same(server, name, old, new, tmp_path):
    npi.write_table(old, server.url(name))
    refuse(server, "move")
    npi.write_table(new, server.url(name), overwrite=True)
    assert server.contents(name) == files_of(new, tmp_path / "new")


@on("local")
def test_a_protected_folder_of_chunks_stops_an_overwrite_before_it_starts(
    server, name, old, new, tmp_path, monkeypatch
):
    plant(server, name, files := files_of(old, tmp_path / "old"))
    protected, access = server.root / name / "upper" / "c" / "0", os.access
    # A file's mode does not bind root, who may be running the tests.
    monkeypatch.setattr(
        os,
        "access",
        lambda path, *how, **more: Path(path) != protected and access(path, *how, **more),
    )
    with pytest.raises(PermissionError):
        npi.write_table(new, server.url(name), overwrite=True)
    assert server.contents(name) == files


@on("sftp", "ftp")
def test_a_server_that_cannot_rename_is_refused_by_name(server, name, old, new, tmp_path):
    plant(server, name, files := files_of(old, tmp_path / "old"))
    refuse(server, "move")
    with pytest.raises(StoreError, match=f"{server.protocol}:// cannot be written safely"):
        npi.write_table(new, server.url(name), overwrite=True)
    assert server.contents(name) == files


@pytest.mark.slow
@pytest.mark.parametrize("operation", ["list", "put"])
def test_a_store_that_may_not_list_or_put_is_read_and_not_written(
    server, name, operation, old, new, tmp_path
):
    plant(server, name, files := files_of(old, tmp_path / "old"))
    refuse(server, operation)
    assert_holds(server.url(name), old)
    assert npi.verify_table(server.url(name), samples=5).ok
    with pytest.raises(PermissionError, match=r"cannot (list|write to)"):
        npi.write_table(new, server.url(name), overwrite=True)
    assert server.contents(name) == files


def allow_only_reading(server, path, files):
    """S3 does not tell a reader who may not list that a key is missing."""
    plant(server, path, files)
    readable = {("read", f"{path}/{key}") for key in files}
    server.rule = lambda *request: None if request in readable else DENY


@pytest.mark.slow
@on("s3")
@pytest.mark.parametrize("example", EXAMPLES)
def test_any_table_is_read_from_a_bucket_that_may_not_be_listed(server, name, example, tmp_path):
    table = table_of(example)
    allow_only_reading(server, name, files_of(table, tmp_path / "table"))
    assert_holds(server.url(name), table)
    assert_holds(f"simplecache::{server.url(name)}", table)
    assert npi.verify_table(server.url(name), samples=5).ok


@on("s3")
def test_a_chunk_lost_from_a_bucket_that_may_not_be_listed_is_named(server, name, old, tmp_path):
    files = files_of(old, tmp_path / "old")
    del files["upper/c/0/0/0/0"]
    allow_only_reading(server, name, files)
    with pytest.raises(PermissionError, match="cannot read upper/c/0/0/0/0 of s3://"):
        npi.verify_table(server.url(name))


@pytest.mark.slow
@on("s3")
@pytest.mark.parametrize("outside", [None, DENY])
def test_a_table_lists_only_its_own_prefix(server, name, outside, old, new):
    url, listed = server.url(f"{name}/table"), set()

    def note(operation, path):
        is_own = path.startswith(f"{name}/table/")
        if operation == "list":
            listed.add(is_own)
        return None if is_own else outside

    server.rule = note
    with pytest.raises(FileNotFoundError, match="there is no table"):
        npi.open_table(url)
    for table in (old, new):
        npi.write_table(table, url, overwrite=True)
    assert_holds(url, new)
    assert listed == {True}


@on("s3")
def test_an_object_with_the_tables_name_is_not_written_over(server, name, old):
    server.put(name, b"mine")
    with pytest.raises(FileExistsError, match="never overwritten"):
        npi.write_table(old, server.url(name), overwrite=True)


def test_a_file_that_may_not_be_read_is_not_taken_for_missing(server, name, old, new, tmp_path):
    plant(server, name, files := files_of(old, tmp_path / "old") | {MARK: mark_of(new)})
    refuse(server, "read", where=f"{name}/zarr.json")
    for use in (npi.open_table, lambda url: npi.write_table(new, url)):
        with pytest.raises(PermissionError, match="cannot read"):
            use(server.url(name))
    assert server.contents(name) == files


COMMANDS = ["sweep --n 3 --m 3 -o", "verify", "verify --repair", "lookup", "export -o rows.csv"]


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_store_that_is_down(server, name, command, npi_command):
    server.network.state = "down"
    assert_fails_briefly(npi_command(command, server.url(name)), "cannot reach")


@pytest.mark.slow
def test_a_store_that_never_answers(server, name):
    server.network.state = "silent"
    impatient = "from npi_fast.storage.stores import remote; remote.SILENCE_SECONDS = 1"
    assert_fails_briefly(run_apart(impatient, "verify", server.url(name)), "cannot reach")


@pytest.mark.slow
def test_a_store_that_falls_silent_during_a_write(server, name, new, monkeypatch):
    def fall_silent(done, total):
        server.network.state = "silent"
        monkeypatch.setattr(remote, "_REQUEST_SECONDS", 2)  # shorter than any client's own limit
        monkeypatch.setattr(remote, "OUTAGE_SECONDS", 1)

    with pytest.raises(StoreError, match="cannot reach"):
        npi.write_table(new, server.url(name), progress=fall_silent)
    server.network.state = "up"
    monkeypatch.setattr(remote, "_REQUEST_SECONDS", 45)
    report = npi.write_table(new, server.url(name))
    assert report.computed < report.chunks


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["http", "ftp", "sftp"])
def test_a_port_where_nothing_listens(protocol, npi_command):
    with socket.socket() as reserved:
        reserved.bind((HOST, 0))
        url = f"{protocol}://me:{PASSWORD}@{HOST}:{reserved.getsockname()[1]}/table"
        assert_fails_briefly(npi_command("verify", url), f"cannot reach {protocol}://me:***@")


def test_wrong_credentials(server, name, npi_command, monkeypatch):
    url = server.url(name).replace(PASSWORD, f"{PASSWORD}@2")
    if server.protocol == "s3":
        monkeypatch.setitem(fsspec.config.conf, "s3", {**server.options, "key": "stranger"})
    for command in COMMANDS[:2]:
        words = "Access Denied" if server.protocol == "s3" else "cannot log in"
        assert_fails_briefly(npi_command(command, url), words)
    with pytest.raises(PermissionError):
        npi.open_table(url)


@on("s3")
@pytest.mark.parametrize("url", ["s3://absent/table", "{endpoint_url}/bucket/table"])
def test_a_stores_error_is_pickled_even_if_its_clients_cannot_be(server, url):
    with pytest.raises(StoreError) as caught:
        npi.open_table(url.format(**server.options))
    pickling_support.install(error := caught.value)
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy)) == (type(error), str(error))


@on("s3")
def test_a_bucket_is_never_made(server, old, npi_command):
    for command in COMMANDS:
        assert_fails_briefly(npi_command(command, "s3://absent/table"), "does not exist")
    with pytest.raises(FileNotFoundError):
        npi.write_table(old, "s3://absent/table")
    with pytest.raises(npi.TableError):
        npi.open_table("s3://absent/table")


@pytest.mark.parametrize(
    ("url", "words"),
    [
        (f"nowhere://me:{PASSWORD}@{HOST}/table", "the protocol nowhere:// of"),
        (f"ftp://me:{PASSWORD}/more@{HOST}/table", "is no address such as"),
        (f"sftp://me:{PASSWORD}#more@{HOST}/table", "is no address such as"),
        ("sftp:///table", "is no address such as"),
    ],
)
def test_an_address_that_names_no_store_is_bad_input(url, words, npi_command, tmp_path):
    for command in COMMANDS:
        assert_fails_briefly(npi_command(command, url), words, 2)
    with pytest.raises(ValueError, match=words):
        npi.open_table(url)
    assert not list(tmp_path.iterdir())


@on("s3")
def test_a_secret_typed_into_an_s3_url_is_not_shown(server, npi_command):
    assert_fails_briefly(npi_command("verify", f"s3://me:{PASSWORD}/more@bucket/t"), "s3://me:***@")


@pytest.mark.slow
@pytest.mark.parametrize(("extra", "package"), [("s3", "s3fs"), ("sftp", "paramiko")])
def test_a_missing_package_is_named_with_its_extra(extra, package):
    hidden = f"import sys; sys.modules['{package}'] = None"
    assert_fails_briefly(run_apart(hidden, "verify", f"{extra}://{HOST}/t"), f'extra "{extra}"')


def test_a_reason_is_one_short_line_without_secrets():
    options = {"client_kwargs": {"aws_secret_access_key": "hush"}, "region": "north"}
    secrets = tuple(failures.secrets_of("ftp://me:p@ss@host/a", options))
    error = Exception("hush in north,\n  p@ss at https://u:v@host/key?sig=abc " + "x" * 999)
    found = failures.reason(error, secrets)
    assert found.startswith("*** in north, *** at https://u:***@host/key?*** x")
    assert len(found) < 200
