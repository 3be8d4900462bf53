from pathlib import Path

import pytest

import npi_fast as npi


@pytest.fixture
def run(npi_command):
    """Run a command on a file with these contents."""

    def on_file(content, line="bounds --format csv", *more):
        if content is not None:
            Path("cases").write_bytes(content.encode() if isinstance(content, str) else content)
        return npi_command(line, *more, "--input", "cases")

    return on_file


def _reading(function, folder):
    def of_content(content, **arguments):
        (folder / "x").write_bytes(content.encode() if isinstance(content, str) else content)
        return function(folder / "x", **arguments)

    return of_content


@pytest.fixture
def read(tmp_path):
    """Read lifetimes from a file with these contents."""
    return _reading(npi.read_lifetimes, tmp_path)


@pytest.fixture
def records(tmp_path):
    return _reading(npi.read_tests, tmp_path)


@pytest.fixture
def signature(tmp_path):
    return _reading(npi.read_signature, tmp_path)
