"""The store for S3, and for any other URL that fsspec can open, also through a cache.

Only operations on one file are used. fsspec's `rm`, `copy` and `cat` expand patterns in a path, its
`mv` of a folder is not atomic, and s3fs does not report the failures of a bulk delete.
"""

import asyncio
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import quote

import fsspec

from npi_fast.errors import StoreError
from npi_fast.storage.failures import AbsentError, RefusedError, UnreachableError, UnusableError
from npi_fast.storage.layout import METADATA
from npi_fast.storage.stores import S3, Guard
from npi_fast.storage.stores.remote import SILENCE_SECONDS, RemoteStore, Send, in_background

_AZURE = ("abfs", "abfss", "az")
_WEB = ("http", "https")
_ARCHIVES = ("zip", "tar", "libarchive")
_READ_ONLY = (*_WEB, *_ARCHIVES, "data", "dvc", "gist", "git", "github", "reference")
_MOST_REQUESTS = 64
_LISTING_BYTES = 2**26  # only for its time limit: a listing has no size that is known beforehand
WRAPPED_URL = re.compile(
    r"(?:(?:simplecache|filecache|blockcache|cached)(?:://)?|dir(?:://(?P<folder>.*?))?)"
    r"::(?P<inner>.+://.*)"
)


def _client_defaults(protocol: str) -> dict[str, dict[str, Any]]:
    """Default storage options that give a protocol's client our time limits, and no retries."""
    if protocol in S3:
        limits = {
            "read_timeout": SILENCE_SECONDS,
            "retries": {"total_max_attempts": 1},
            "max_pool_connections": 2 * _MOST_REQUESTS,  # so that some are free for the lease
        }
        return {"config_kwargs": limits}
    if protocol in _WEB:
        import aiohttp

        timeout = aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
        return {"client_kwargs": {"timeout": timeout}}
    return {}


class ObjectStore(RemoteStore):
    """A store reached through an fsspec file system, such as an S3 bucket."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._protocol = re.split("::|://", url)[0]
        self._class = fsspec.get_filesystem_class(self._protocol)
        # Elsewhere, a double colon is just part of a name.
        self._is_chain = bool(re.search(r"^\w+::|::\w+://", url)) or (
            self._protocol in _ARCHIVES and "::" in url
        )
        # A client that is not asynchronous may have one connection, or one open file.
        super().__init__(url, options, _MOST_REQUESTS if self._class.async_impl else 1)
        self._system, self.root = self._request("open", lambda: in_background(self._open))
        self.has_answered = False
        # dir:// claims to be asynchronous, whatever it wraps.
        self._is_async = (self._system.fs if self._protocol == "dir" else self._class).async_impl

    def _open(self) -> tuple[Any, str]:
        """The fsspec file system of the URL, and the path within it."""
        # Listings must be fresh, since other processes write here too.
        options = {**self.options, "use_listings_cache": False}
        if self._is_chain:
            system, root = fsspec.core.url_to_fs(self.url, **options)
            return system, root.rstrip("/")
        for name, defaults in _client_defaults(self._protocol).items():
            options[name] = {**defaults, **(options.get(name) or {})}
        if self._protocol in S3:
            options.setdefault("max_concurrency", 1)  # or each read first asks for the size
        system = self._class(**{**self._class._get_kwargs_from_urls(self.url), **options})  # noqa: SLF001
        if self._protocol in S3:
            system.retries = 1  # its own, on top of botocore's, add up to many minutes
        root = fsspec.core.strip_protocol(self.url).rstrip("/")
        return system, root.replace("#", quote("#")) if self._protocol in _WEB else root

    def _sender(self, method: str, *arguments: Any, **keywords: Any) -> Send:
        """A function that, when called, starts the named method of the fsspec file system."""

        def send() -> Future[Any]:
            if self._is_async and not self._is_chain:  # then it can be cancelled
                work = getattr(self._system, f"_{method}")(*arguments, **keywords)
                return asyncio.run_coroutine_threadsafe(work, self._system.loop)
            return in_background(lambda: getattr(self._system, method)(*arguments, **keywords))

        return send

    def check_writable(self) -> None:
        if self._is_chain or self._protocol in _READ_ONLY:
            what = "a chained URL" if self._is_chain else f"{self._protocol}://"
            raise UnusableError(
                f"a table can be read through {what}, but not safely written, as at {self.shown}"
            )
        parts = self.root.split("/")
        is_misread = (
            any(self.url.count(mark) != self.root.count(mark) for mark in "?#")
            or {".", ".."} & {*parts}
            or (self._protocol in S3 and ("?versionId=" in self.root or "" in parts[:2]))
        )
        if is_misread:
            raise UnusableError(
                f"{self._protocol}:// may take {self.shown} for another path; choose a plainer name"
            )

    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        action = f"read {path.removeprefix(f'{self.root}/')} of"
        try:
            return bytes(self._request(action, self._sender("cat_file", path), size, urgent=urgent))
        except AbsentError:
            return None

    def write(self, path: str, data: bytes, guard: Guard, urgent: bool = False) -> None:
        put = partial(self._request, "write to", self._sender("pipe_file", path, data), len(data))
        try:
            put(guard, urgent)
        except AbsentError:
            # Only a file system with real folders gets a second try; no bucket is ever made.
            parent = self.root.rpartition("/")[0] or self.root
            if not self._request("list", self._sender("exists", parent)):
                raise
            make_folders = self._sender("makedirs", path.rpartition("/")[0], exist_ok=True)
            self._request("write to", make_folders, guard=guard)
            put(guard, urgent)

    def _listing(self, path: str) -> list[Any]:
        """fsspec's details of each entry in a folder, or of the file at `path`."""
        if self._protocol not in S3:
            return list(self._request("list", self._sender("ls", path, detail=True)))
        # Where s3fs's ls finds nothing, it lists all of the parent, in case the path is a file.
        if found := self._request("list", self._sender("lsdir", path)):
            return list(found)
        with suppress(RefusedError):  # the key itself lies outside its prefix
            if (entry := self._request("list", self._sender("info", path)))["type"] == "file":
                return [entry]
        return []

    def entries(self, path: str) -> dict[str, bool]:
        entries: dict[str, bool] = {}
        with suppress(AbsentError):
            for entry in self._listing(path):
                is_folder = entry["type"] == "directory" and not entry.get("islink")
                # Consoles mark a folder with an empty object, whose name ends in a slash.
                if entry["name"].lstrip("/") != f"{path}/".lstrip("/"):
                    name = entry["name"].rstrip("/").rpartition("/")[2]
                    entries[name] = entries.get(name, False) or is_folder
        return entries

    def files(self, path: str) -> Iterator[str]:
        if self._protocol not in S3:  # fsspec's own walk passes over a folder that it cannot list
            return super().files(path)
        found = self._request("list", self._sender("find", path), _LISTING_BYTES)
        return (name[len(path) + 1 :] for name in found if name.startswith(f"{path}/"))

    def delete(self, path: str, guard: Guard, urgent: bool = False) -> None:
        with suppress(AbsentError):
            self._request("delete from", self._sender("rm_file", path), guard=guard, urgent=urgent)

    def delete_if_empty(self, path: str) -> None:
        if not self.entries(path):
            with suppress(StoreError):
                self._request("delete from", self._sender("rmdir", path))

    def prune(self, path: str) -> None:
        if not self._is_async:  # the others have no real folders
            super().prune(path)

    def transfer(self, source: str, target: str, size: int, guard: Guard) -> None:
        if self._protocol not in _AZURE:  # adlfs starts a copy, and does not wait for its end
            try:
                self._request("copy within", self._sender("cp_file", source, target), size, guard)
                return
            except UnreachableError:
                raise
            except StoreError:
                pass  # a store that cannot copy, or may not, can still be read and written
        super().transfer(source, target, size, guard)


class WrappedStore(ObjectStore):
    """A store read through a cache or `dir://` that wraps another URL. Writes go to that URL."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        # So that a temporary cache holds nothing from before this table was opened.
        super().__init__(url, {**options, "skip_instance_cache": True})

    def wrapped_url(self) -> tuple[str, Mapping[str, Any]] | None:
        chain = WRAPPED_URL.fullmatch(self.url)
        assert chain
        inner, folder = chain["inner"], chain["folder"]
        protocols = re.findall(r"(?:^|::)(\w+)(?=::|://)", inner)
        options = {name: self.options[name] for name in protocols if name in self.options}
        if folder and "::" in inner:  # the folder's place in such a chain is not at its end
            return None
        return f"{inner.removesuffix('/')}/{folder.lstrip('/')}" if folder else inner, options

    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        current = None
        # A lasting cache would give old labels to the chunks of a table that has been replaced.
        if path == f"{self.root}/{METADATA}" and self._protocol != "dir":
            with suppress(StoreError):  # a cache also serves without its store
                send = partial(in_background, lambda: self._system.fs.cat_file(path))
                current = self._request("read", send)
        data = super().read(path, size, urgent)
        if current and data and current != data:
            raise UnusableError(
                f"the cache of {self.shown} holds a table that has since been replaced; empty it"
            )
        return data
