import json
import os
import uuid
from contextlib import ExitStack
from functools import cache

import fsspec
import pytest

import npi_fast as npi
from npi_fast.storage import locks
from tests.storage import servers


@pytest.fixture
def small():
    """12 chunks of each of two variables, some of them all NaN and some cut by an edge."""
    return npi.sweep(n=range(1, 11), m=[3, 8], chunks={"n": 4, "s": 3})


@pytest.fixture
def stored(small, tmp_path):
    path = tmp_path / "table.zarr"
    npi.write_table(small, path)
    return path


@pytest.fixture(autouse=True)
def no_real_credentials(monkeypatch):
    """No client may look for any, least of all at a cloud's metadata address."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_", "SSH_AUTH"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": servers.HOST,
        "no_proxy": servers.HOST,
    }.items():
        monkeypatch.setenv(name, value)


@pytest.fixture(scope="session")
def running_servers(tmp_path_factory):
    with ExitStack() as stack:
        yield cache(
            lambda kind: stack.enter_context(servers.KINDS[kind](tmp_path_factory.mktemp(kind)))
        )


@pytest.fixture(params=servers.REMOTE)
def server(request, running_servers, monkeypatch):
    """Its options are in fsspec's configuration, where commands and other processes find them."""
    server = running_servers(request.param)
    monkeypatch.setitem(fsspec.config.conf, server.protocol, server.options)
    monkeypatch.setenv(f"FSSPEC_{server.protocol.upper()}", json.dumps(server.options))
    monkeypatch.setattr(locks, "_SETTLING_SECONDS", 0.01)
    monkeypatch.setattr(locks, "_HANDOVER_SECONDS", 0.01)
    yield server
    server.rule = servers.allow_all
    if server.protocol in servers.REMOTE:
        server.network.state = "up"
    if server.protocol == "s3":
        server.deny_by_policy()


@pytest.fixture
def name():
    """Of a folder that no other test has on a server."""
    return uuid.uuid4().hex


@pytest.fixture
def old():
    return npi.sweep(n=3, m=2, bounds="upper")


@pytest.fixture
def new():
    """It shares some arrays with `old`, and lacks others."""
    return npi.sweep(n=[4, 5], failures=1, m=2, bounds="lower", chunks={"n": 1})
