"""Where a table lives: a local folder or an fsspec URL, behind the few operations that it needs."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import fsspec

from npi_fast.errors import ArgumentTypeError
from npi_fast.extras import missing_extra

PathLike = str | os.PathLike[str]

PARTIAL = ".npi-partial"  # ends the name of a file that is still being written


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path`, whole and on the disk, or not at all."""
    temporary = path.with_name(f"{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


@dataclass(frozen=True)
class LocalFolder:
    path: Path  # absolute, since workers have working directories of their own
    shown: str

    def child(self, name: str) -> "LocalFolder":
        return replace(self, path=self.path / name)

    def names(self) -> set[str]:
        """What the folder holds. A file in its place shows as one entry."""
        try:
            return {entry.name for entry in self.path.iterdir() if entry.suffix != PARTIAL}
        except FileNotFoundError:
            return set()
        except NotADirectoryError:
            return {self.path.name}

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as temporary:
            temporary.write_bytes(data)

    def remove(self, key: str) -> None:
        target = self.path / key
        if target.is_dir() and not target.is_symlink():
            shutil.rmtree(target)
        else:
            target.unlink(missing_ok=True)

    def move_to(self, other: "Folder", name: str) -> None:
        assert isinstance(other, LocalFolder)
        if (self.path / name).exists():
            (self.path / name).rename(other.path / name)

    def files(self, key: str = "") -> Iterator[Path]:
        for parent, _, names in os.walk(self.path / key):
            yield from (Path(parent, name) for name in names)


@dataclass(frozen=True)
class RemoteFolder:
    system: Any  # an fsspec file system, where a put is atomic as it is on an object store
    path: str
    shown: str

    def child(self, name: str) -> "RemoteFolder":
        return replace(self, path=f"{self.path}/{name}")

    def names(self) -> set[str]:
        try:
            entries = self.system.ls(self.path, detail=False)
        except FileNotFoundError:
            return set()
        return {entry.rpartition("/")[2] for entry in entries} - {""}

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self.system.cat_file(f"{self.path}/{key}"))
        except FileNotFoundError:
            return None

    def write(self, key: str, data: bytes) -> None:
        target = f"{self.path}/{key}"
        try:
            self.system.pipe_file(target, data)
        except FileNotFoundError:
            # Only a file system with real folders gets a second try; no bucket is ever made.
            if not self.system.exists(self.path.rpartition("/")[0] or self.path):
                raise
            self.system.makedirs(target.rpartition("/")[0], exist_ok=True)
            self.system.pipe_file(target, data)

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.system.rm(f"{self.path}/{key}", recursive=True)

    def move_to(self, other: "Folder", name: str) -> None:
        sources = self.system.find(f"{self.path}/{name}")
        if sources:
            targets = [f"{other.path}{source.removeprefix(self.path)}" for source in sources]
            self.system.copy(sources, targets)
            self.remove(name)


Folder = LocalFolder | RemoteFolder


def folder_at(path: PathLike, storage_options: Mapping[str, Any] | None = None) -> Folder:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"path must be a path or a URL, not {type(path).__name__}")
    text = os.fspath(path)
    if not text:
        raise ValueError("path must not be empty")
    protocol, _ = fsspec.core.split_protocol(text)
    if protocol is None:
        return LocalFolder(Path(text).expanduser().absolute(), text)
    # Listings must be fresh, since other processes write here too.
    options = {"use_listings_cache": False, **(storage_options or {})}
    try:
        system, root = fsspec.core.url_to_fs(text, **options)
    except ImportError:
        if protocol in ("s3", "s3a"):
            raise missing_extra("An s3:// path", "s3fs", "s3") from None
        raise
    if protocol in ("file", "local"):
        return LocalFolder(Path(root), text)
    return RemoteFolder(system, root.rstrip("/"), text)
