from pathlib import Path

import pytest


@pytest.fixture
def run(npi_command):
    """Run a command on a file with these contents."""

    def on_file(content, line="bounds --format csv", *more):
        if content is not None:
            Path("cases").write_bytes(content.encode() if isinstance(content, str) else content)
        return npi_command(line, *more, "--input", "cases")

    return on_file
