"""A local S3 server on loopback, with made-up credentials."""

import json
import time

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import npi_fast as npi

# The S3 client leaves its connections for the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = "http://127.0.0.1:{1}".format(*server.get_host_and_port())
    options = {
        "key": "test",
        "secret": "test",
        "endpoint_url": address,
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        fsspec.filesystem("s3", **options).mkdir("bucket")
        yield options
    server.stop()


def test_write_read_repair_and_overwrite(options, small):
    url, s3 = (
        "s3://bucket/tables/one.zarr",
        fsspec.filesystem("s3", **options, use_listings_cache=False),
    )
    npi.write_table(small, url, storage_options=options)
    for reader in (npi.open_table, xr.open_zarr):
        xr.testing.assert_identical(reader(url, storage_options=options), small)

    s3.rm(f"{url}/lower/c/1/1/0/0")
    with pytest.raises(npi.DamagedTableError):
        npi.open_table(url, storage_options=options).compute()
    assert npi.verify_table(url, samples=20, repair=True, storage_options=options).repaired

    new = npi.sweep_min_tests(m=3, p=0.9)
    with pytest.raises(FileExistsError):
        npi.write_table(new, url, storage_options=options)
    npi.write_table(new, url, overwrite=True, storage_options=options)
    xr.testing.assert_identical(npi.open_table(url, storage_options=options), new)
    assert {name.split("/")[-1] for name in s3.ls(url)} == {*new.variables, "zarr.json"}


def test_a_lease_keeps_a_second_writer_out_until_it_lapses(options):
    url, table = "s3://bucket/leased.zarr", npi.sweep(n=3, m=3)

    def intrude_then_stop(done, total):
        with pytest.raises(npi.TableError, match="another process is writing"):
            npi.write_table(table, url, storage_options=options)
        raise InterruptedError

    with pytest.raises(InterruptedError):
        npi.write_table(table, url, progress=intrude_then_stop, storage_options=options)

    def lease_from_elsewhere(age):
        lease = {"host": "elsewhere", "pid": 1, "token": "theirs", "renewed": time.time() - age}
        fsspec.filesystem("s3", **options).pipe_file(f"{url}/npi-lock", json.dumps(lease).encode())

    lease_from_elsewhere(5)
    with pytest.raises(npi.TableError, match="on elsewhere"):
        npi.write_table(table, url, storage_options=options)
    lease_from_elsewhere(90)
    report = npi.write_table(table, url, storage_options=options)
    assert report.computed < report.chunks


def test_a_bucket_is_never_made(options, small):
    with pytest.raises(FileNotFoundError):
        npi.write_table(small, "s3://absent/table.zarr", storage_options=options)
    assert not fsspec.filesystem("s3", **options).exists("absent")
