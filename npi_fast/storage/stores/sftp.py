"""The sftp:// store. Requests go straight to paramiko, which unlike fsspec takes paths literally."""

import io
import logging
import re
import socket
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from fsspec.implementations.sftp import SFTPFileSystem

from npi_fast.storage.stores.remote import SILENCE_SECONDS
from npi_fast.storage.stores.servers import ServerStore

_TIMEOUTS = ("timeout", "banner_timeout", "auth_timeout", "channel_timeout")
_BROKEN = re.compile("Socket is closed|Authentication timeout|transport shut down")

# With no handler, Python prints the traceback that paramiko logs for each error that it raises.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


class _Login(SFTPFileSystem):  # type: ignore[misc]
    """fsspec's SFTP login, never cached, and closed if it fails."""

    cachable = False

    def _connect(self) -> None:
        try:
            super()._connect()
        except BaseException as error:
            self.client.close()
            # paramiko tells of a connection that broke during the login only in words.
            if _BROKEN.search(str(error)):
                raise ConnectionError(str(error)) from error
            raise


class _SFTPConnection:
    def __init__(self, options: Mapping[str, Any]) -> None:
        login = _Login(**{**dict.fromkeys(_TIMEOUTS, SILENCE_SECONDS), **options})
        self._client, self._sftp = login.client, login.ftp
        self.delete, self.close = self._sftp.remove, self._client.close
        self.make_folder, self.delete_folder = self._sftp.mkdir, self._sftp.rmdir
        self._sftp.get_channel().settimeout(login.ssh_kwargs["timeout"])
        with suppress(AttributeError, OSError):  # a proxy command is no socket
            self._client.get_transport().sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if type(error) is not OSError:
                raise
            # paramiko raises a bare OSError both for a server's "failure" and for a closed channel.
            is_open = self._client.get_transport().is_active() and not self._sftp.sock.closed
            raise (PermissionError if is_open else ConnectionError)(str(error)) from error

    def download(self, path: str) -> bytes:
        with self._sftp.open(path, "rb") as file:
            size = file.stat().st_size
            if size > file.MAX_REQUEST_SIZE:
                file.prefetch(size)
            return bytes(file.read(size))

    def upload(self, path: str, data: bytes) -> None:
        self._sftp.putfo(io.BytesIO(data), path, confirm=True)

    def rename(self, source: str, target: str) -> None:
        with suppress(PermissionError), self.translating_errors():
            self._sftp.posix_rename(source, target)
            return
        # SFTP's own rename need not replace a file, but on many servers it does.
        self._sftp.rename(source, target)

    def entries(self, path: str) -> dict[str, bool]:
        return {e.filename: stat.S_ISDIR(e.st_mode or 0) for e in self._sftp.listdir_attr(path)}


class SFTPStore(ServerStore):
    connect = _SFTPConnection
