"""What FTP and SFTP share: real folders, and a pool of connections that each carry one request."""

import posixpath
import weakref
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any, ClassVar, Protocol

from fsspec.utils import infer_storage_options

from npi_fast.errors import StoreError
from npi_fast.storage.failures import AbsentError, RefusedError, UnusableError
from npi_fast.storage.stores import Guard, temporary_name, unguarded
from npi_fast.storage.stores.remote import RemoteStore, in_background

_MOST_CONNECTIONS = 4  # and two more for a lease; servers often allow a user eight or ten


class _DeclinedError(RefusedError):
    """A server's refusal that may mean either a missing file or a forbidden one."""


class Connection(Protocol):
    """One logged-in connection to a file server, which carries one request at a time."""

    def __init__(self, options: Mapping[str, Any]) -> None: ...
    def download(self, path: str) -> bytes: ...
    def upload(self, path: str, data: bytes) -> None: ...
    def entries(self, path: str) -> dict[str, bool]: ...
    def rename(self, source: str, target: str, /) -> object: ...
    def delete(self, path: str, /) -> object: ...
    def make_folder(self, path: str, /) -> object: ...
    def delete_folder(self, path: str, /) -> object: ...
    def close(self) -> None: ...
    def translating_errors(self) -> AbstractContextManager[None]:
        """A context in which a server's refusal raises `FileNotFoundError` or `PermissionError`."""


Request = Callable[[Connection], Any]


def _succeeds(connection: Connection, request: Request) -> bool:
    """Send a request, and give False if the server refuses it."""
    with suppress(FileNotFoundError, PermissionError), connection.translating_errors():
        request(connection)
        return True
    return False


def _make_folders(connection: Connection, path: str) -> None:
    """Make a folder and its missing parents. A refusal is ignored, since the folder may exist."""
    parent = posixpath.dirname(path)
    if not _succeeds(connection, lambda to: to.make_folder(path)) and parent != path:
        _make_folders(connection, parent)
        _succeeds(connection, lambda to: to.make_folder(path))


def _close_all(connections: deque[Connection]) -> None:
    with suppress(IndexError):
        while True:
            connections.pop().close()


class ServerStore(RemoteStore):
    """A store on an FTP or SFTP server. An upload is not atomic, so it is renamed into place.

    A server that cannot rename one file over another is refused early, when the table is locked.
    """

    connect: ClassVar[type[Connection]]

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        super().__init__(url, options, _MOST_CONNECTIONS)
        self._protocol, _, rest = url.partition("://")
        server, _, path = rest.partition("/")  # not by a URL parser, which ends a path at ? or #
        try:
            login = infer_storage_options(f"{self._protocol}://{server}")
            if not server and "host" in options:
                login["host"] = options["host"]
        except ValueError:
            login = {}
        if "host" not in login or {"url_query", "url_fragment"} & login.keys():
            raise ValueError(
                f"{self.shown} is no address such as {self._protocol}://user@host:port/path. "
                "A password with /, ? or # must come from storage_options or fsspec's configuration"
            )
        del login["protocol"], login["path"]
        self._login, self.root = {**options, **login}, f"/{path}".rstrip("/")
        self._idle = deque[Connection]()
        weakref.finalize(self, _close_all, self._idle)

    def _connection(self) -> Connection:
        with suppress(IndexError):
            return self._idle.pop()
        try:
            return self.connect(self._login)
        except Exception as error:
            failure = self._store_error("log in to", error)
            if isinstance(failure, AbsentError):  # a missing key file is no missing table
                failure = UnusableError(*failure.args)
            raise failure from error

    def _call(self, action: str, request: Request, **how: Any) -> Any:
        """Send a request on a pooled connection. `how` is the size, guard and urgency, if any."""

        def run() -> Any:
            connection = self._connection()
            try:
                with connection.translating_errors():
                    result = request(connection)
            except FileNotFoundError:
                self._idle.append(connection)
                raise
            except PermissionError as error:
                self._idle.append(connection)
                raise _DeclinedError(*self._store_error(action, error).args) from error
            except BaseException:
                connection.close()
                _close_all(self._idle)  # whatever broke this one has broken those
                raise
            self._idle.append(connection)
            return result

        return self._request(action, lambda: in_background(run), **how)

    def _is_folder(self, path: str, urgent: bool = False) -> bool | None:
        """Whether a path is a folder, or None if its parent does not list it."""
        parent, name = posixpath.split(path)
        return (self._listing(parent, urgent) or {}).get(name) if name else True

    def _listing(self, path: str, urgent: bool = False) -> dict[str, bool] | None:
        """Each name in a folder, and whether it is a folder; None if the folder does not exist."""
        try:
            return dict(self._call("list", lambda to: to.entries(path or "/"), urgent=urgent))
        except AbsentError:
            return None
        except _DeclinedError:
            if self._is_folder(path, urgent):  # another thread may have made it since
                return dict(self._call("list", lambda to: to.entries(path or "/"), urgent=urgent))
            return None

    def _call_on_file(
        self, action: str, path: str, request: Request, urgent: bool, **how: Any
    ) -> bytes | None:
        """Send a request about one file, and give its result, or None if the file does not exist."""
        data: bytes | None = None
        with suppress(AbsentError):
            try:
                data = self._call(action, request, urgent=urgent, **how)
            except _DeclinedError:
                if self._is_folder(path, urgent) is False:  # it may have been written since
                    data = self._call(action, request, urgent=urgent, **how)
        return data

    def _call_to_create(self, path: str, request: Request, **how: Any) -> None:
        """Send a request that creates a file. If it is refused, make the file's folder and retry."""

        def run(connection: Connection) -> None:
            if not _succeeds(connection, request):
                _make_folders(connection, posixpath.dirname(path))
                request(connection)

        self._call("write to", run, **how)

    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        return self._call_on_file("read", path, lambda to: to.download(path), urgent, size=size)

    def write(self, path: str, data: bytes, guard: Guard, urgent: bool = False) -> None:
        temporary = posixpath.join(posixpath.dirname(path), temporary_name())
        how = {"guard": guard, "urgent": urgent}
        try:
            self._call_to_create(path, lambda to: to.upload(temporary, data), size=len(data), **how)
        except (AbsentError, _DeclinedError):
            self.check_no_obstacle(path)
            raise
        try:
            self._call("rename a file in", lambda to: to.rename(temporary, path), **how)
        except (AbsentError, _DeclinedError) as error:
            with suppress(StoreError):
                self.delete(temporary, unguarded, urgent)
            self.check_no_obstacle(path)
            if self.read(path, len(data), urgent) != data:  # else only the first answer was lost
                raise UnusableError(
                    f"{error}. Without renaming one file over another, "
                    f"{self._protocol}:// cannot be written safely"
                ) from error

    def obstacle(self, path: str) -> str | None:
        with suppress(RefusedError):  # a server need not allow listing
            nearest = path
            while (is_folder := self._is_folder(nearest)) is None:
                nearest = posixpath.dirname(nearest)
            if nearest == path:
                return f"{path} on the server is not a file" if is_folder else None
            if not is_folder and self._listing(nearest) is None:  # a link to a folder can be listed
                return f"{nearest} on the server is not a folder"
        return None

    def entries(self, path: str) -> dict[str, bool]:
        entries = self._listing(path)
        if entries is None and path == self.root:
            with suppress(_DeclinedError):  # the parent need not be ours to list
                if self._is_folder(path) is False:
                    return {posixpath.basename(path): False}
        return entries or {}

    def delete(self, path: str, guard: Guard, urgent: bool = False) -> None:
        self._call_on_file("delete from", path, lambda to: to.delete(path), urgent, guard=guard)

    def delete_if_empty(self, path: str) -> None:
        with suppress(AbsentError, _DeclinedError):
            self._call("delete from", lambda to: to.delete_folder(path))

    def transfer(self, source: str, target: str, size: int, guard: Guard) -> None:
        try:
            self._call_to_create(target, lambda to: to.rename(source, target), guard=guard)
        except (AbsentError, _DeclinedError):
            super().transfer(source, target, size, guard)

    def rename_folder(self, source: str, target: str, guard: Guard) -> None:
        with suppress(AbsentError, _DeclinedError):
            self._call("write to", lambda to: to.rename(source, target), guard=guard)
