"""The ftp:// store. Requests go straight to ftplib, since fsspec lists a forbidden folder as empty."""

import ftplib
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fsspec.implementations.ftp import FTPFileSystem

from npi_fast.storage.stores.remote import SILENCE_SECONDS
from npi_fast.storage.stores.servers import ServerStore

_UNKNOWN_COMMAND = ("500", "502")
_UNIX_ENTRY = re.compile(r"([-dl])(?:\S+ +){7}\S+ (.+)")  # the file's type, and its name


class _FTPConnection:
    def __init__(self, options: Mapping[str, Any]) -> None:
        with self.translating_errors():
            # Kept, since it closes the connection when it is collected.
            self._login = FTPFileSystem(**{"timeout": SILENCE_SECONDS, **options})
        self._ftp = ftp = self._login.ftp
        self.rename, self.delete, self.close = ftp.rename, ftp.delete, ftp.close
        self.make_folder, self.delete_folder = ftp.mkd, ftp.rmd

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        try:
            yield
        except ftplib.error_perm as error:
            raise PermissionError(str(error)) from error

    def download(self, path: str) -> bytes:
        pieces: list[bytes] = []
        self._ftp.retrbinary(f"RETR {path}", pieces.append, self._login.blocksize)
        return b"".join(pieces)

    def upload(self, path: str, data: bytes) -> None:
        self._ftp.storbinary(f"STOR {path}", io.BytesIO(data), self._login.blocksize)

    def entries(self, path: str) -> dict[str, bool]:
        try:
            kinds = {name: facts["type"].lower() for name, facts in self._ftp.mlsd(path)}
        except ftplib.error_perm as error:
            if not str(error).startswith(_UNKNOWN_COMMAND):
                raise
            kinds = dict(self._long_listing(path))
        return {
            name: kind == "dir"
            for name, kind in kinds.items()
            if kind not in ("cdir", "pdir") and name not in (".", "..")
        }

    def _long_listing(self, path: str) -> Iterator[tuple[str, str]]:
        """Each name in a folder with "dir" or "file", by LIST, for a server that lacks MLSD."""
        lines: list[str] = []
        self._ftp.cwd(path)  # since servers expand patterns in the argument of LIST
        self._ftp.retrlines("LIST", lines.append)
        for line in lines:
            if entry := _UNIX_ENTRY.fullmatch(line):
                name = entry[2].partition(" -> ")[0] if entry[1] == "l" else entry[2]
                yield name, "dir" if entry[1] == "d" else "file"
            elif not line.startswith("total"):
                raise ValueError("this FTP server has neither MLSD nor listings in the Unix form")


class FTPStore(ServerStore):
    connect = _FTPConnection
