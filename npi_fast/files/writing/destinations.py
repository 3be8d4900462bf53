"""Checking a file that the user has asked us to write."""

import os
from pathlib import Path

from npi_fast.errors import TableExistsError
from npi_fast.storage.failures import without_password
from npi_fast.storage.folders import PathLike, local_path


def checked_destination(destination: PathLike, overwrite: bool) -> Path:
    target, shown = local_path(destination), os.fspath(destination)
    if target is None:
        raise ValueError(f"the output must be a local file, not {without_password(shown)}")
    if target.exists() and not target.is_file():
        raise TableExistsError(f"{shown} exists and is not a plain file")
    if target.exists() and not overwrite:
        raise TableExistsError(f"{shown} already exists; to replace it, ask for overwrite")
    if not target.parent.is_dir():
        raise ValueError(f"the folder of {shown} does not exist")
    return target
