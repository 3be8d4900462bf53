"""Checking a file that the user has asked us to write."""

from pathlib import Path

from npi_fast.errors import TableExistsError
from npi_fast.tables.folders import LocalFolder, PathLike, folder_at


def checked_destination(destination: PathLike, overwrite: bool) -> Path:
    target = folder_at(destination)
    if not isinstance(target, LocalFolder):
        raise ValueError(f"the output must be a local file, not {target.shown}")
    if target.path.exists() and not target.path.is_file():
        raise TableExistsError(f"{target.shown} exists and is not a plain file")
    if target.path.exists() and not overwrite:
        raise TableExistsError(f"{target.shown} already exists; to replace it, ask for overwrite")
    if not target.path.parent.is_dir():
        raise ValueError(f"the folder of {target.shown} does not exist")
    return target.path
