"""A store with real folders, reached by connections that carry one request at a time."""

import contextlib
import posixpath
import weakref
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

from fsspec.utils import infer_storage_options

from npi_fast.errors import StoreError
from npi_fast.storage.failures import AbsentError, RefusedError, UnusableError, in_background
from npi_fast.storage.stores.base import Guard, partial_name, unguarded
from npi_fast.storage.stores.remote import RemoteStore

_MOST_CONNECTIONS = 4  # and two more for a lease; servers often allow a user eight or ten


class DeclinedError(RefusedError):
    """A server's "no" that does not tell a missing file from a forbidden one."""


class Connection(Protocol):
    """Each operation raises `FileNotFoundError` or `PermissionError` if the server says no."""

    def __init__(self, options: Mapping[str, Any]) -> None: ...
    def download(self, path: str) -> bytes: ...
    def upload(self, path: str, data: bytes) -> None: ...
    def rename(self, source: str, target: str) -> None: ...
    def entries(self, path: str) -> dict[str, bool]: ...
    def delete(self, path: str) -> None: ...
    def make_folder(self, path: str) -> None: ...
    def delete_folder(self, path: str) -> None: ...
    def close(self) -> None: ...


def _close_all(connections: deque[Connection]) -> None:
    with contextlib.suppress(IndexError):
        while True:
            connections.pop().close()


class ServerStore(RemoteStore):
    """A file is written under another name and then renamed, since an upload is not atomic."""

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

    def _call(
        self,
        action: str,
        work: Callable[[Connection], Any],
        size: int = 0,
        guard: Guard = unguarded,
        urgent: bool = False,
    ) -> Any:
        def run() -> Any:
            try:
                connection = self._idle.pop()
            except IndexError:
                try:
                    connection = self.connect(self._login)
                except Exception as error:
                    failure = self._failure("log in to", error)
                    raise (
                        UnusableError(*failure.args)  # a missing key file is no missing table
                        if isinstance(failure, AbsentError)
                        else failure
                    ) from error
            try:
                result = work(connection)
            except FileNotFoundError:
                self._idle.append(connection)
                raise
            except PermissionError as error:
                self._idle.append(connection)
                raise DeclinedError(*self._failure(action, error).args) from error
            except BaseException:
                connection.close()
                _close_all(self._idle)  # whatever broke this one has broken those
                raise
            self._idle.append(connection)
            return result

        return self._request(action, lambda: in_background(run), size, guard, urgent)

    def _lookup(self, path: str, urgent: bool = False) -> bool | None:
        """Whether a path is a folder, or None if its parent does not list it."""
        parent, name = posixpath.split(path)
        return (self._listing(parent, urgent) or {}).get(name) if name else True

    def _listing(self, path: str, urgent: bool = False) -> dict[str, bool] | None:
        """None if there is no such folder."""
        try:
            return dict(self._call("list", lambda to: to.entries(path or "/"), urgent=urgent))
        except AbsentError:
            return None
        except DeclinedError:
            if self._lookup(path, urgent):
                # Another thread may have made it since.
                return dict(self._call("list", lambda to: to.entries(path or "/"), urgent=urgent))
            return None

    def _call_on_file(
        self, action: str, path: str, work: Callable[[Connection], Any], **how: Any
    ) -> Any:
        """None if there is no such file."""
        with contextlib.suppress(AbsentError):
            try:
                return self._call(action, work, **how)
            except DeclinedError:
                if self._lookup(path, how.get("urgent", False)) is False:
                    return self._call(action, work, **how)  # it may have come since
        return None

    def _call_in_folder(self, folder: str, work: Callable[[Connection], None], **how: Any) -> None:
        """Make the folder if the first try fails."""

        def make(to: Connection, path: str) -> None:
            with contextlib.suppress(FileNotFoundError, PermissionError):  # it may exist
                return to.make_folder(path)
            if (parent := posixpath.dirname(path)) != path:
                make(to, parent)
                with contextlib.suppress(FileNotFoundError, PermissionError):
                    to.make_folder(path)

        def run(to: Connection) -> None:
            try:
                work(to)
            except (FileNotFoundError, PermissionError):
                make(to, folder)
                work(to)

        self._call("write to", run, **how)

    def check_writable(self) -> None:
        """Taking the lease shows whether this server can rename one file over another."""

    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        data: bytes | None = self._call_on_file(
            "read", path, lambda to: to.download(path), size=size, urgent=urgent
        )
        return data

    def write(self, path: str, data: bytes, guard: Guard, urgent: bool = False) -> None:
        folder = posixpath.dirname(path)
        temporary, how = posixpath.join(folder, partial_name()), {"guard": guard, "urgent": urgent}
        try:
            self._call_in_folder(
                folder, lambda to: to.upload(temporary, data), size=len(data), **how
            )
        except (AbsentError, DeclinedError):
            self.check_place(path)
            raise
        try:
            self._call("rename a file in", lambda to: to.rename(temporary, path), 0, guard, urgent)
        except (AbsentError, DeclinedError) as error:
            with contextlib.suppress(StoreError):
                self.delete(temporary, unguarded, urgent)
            self.check_place(path)
            if self.read(path, len(data), urgent) != data:  # else only the first answer was lost
                raise UnusableError(
                    f"{error}. Without renaming one file over another, "
                    f"{self._protocol}:// cannot be written safely"
                ) from error

    def obstacle(self, path: str) -> str | None:
        with contextlib.suppress(RefusedError):  # a server need not allow listing
            place = path
            while (is_folder := self._lookup(place)) is None:
                place = posixpath.dirname(place)
            if place == path:
                return f"{path} on the server is not a file" if is_folder else None
            if not is_folder and self._listing(place) is None:  # a link to a folder can be listed
                return f"{place} on the server is not a folder"
        return None

    def entries(self, path: str) -> dict[str, bool]:
        entries = self._listing(path)
        if entries is None and path == self.root:
            with contextlib.suppress(DeclinedError):  # the parent need not be ours to list
                if self._lookup(path) is False:
                    return {posixpath.basename(path): False}
        return entries or {}

    def delete(self, path: str, guard: Guard, urgent: bool = False) -> None:
        self._call_on_file(
            "delete from", path, lambda to: to.delete(path), guard=guard, urgent=urgent
        )

    def delete_if_empty(self, path: str) -> None:
        with contextlib.suppress(AbsentError, DeclinedError):
            self._call("delete from", lambda to: to.delete_folder(path))

    def transfer(self, source: str, target: str, size: int, guard: Guard) -> None:
        try:
            self._call_in_folder(
                posixpath.dirname(target), lambda to: to.rename(source, target), guard=guard
            )
        except (AbsentError, DeclinedError):
            if (data := self.read(source, size)) is not None:
                self.write(target, data, guard)

    def rename_folder(self, source: str, target: str, guard: Guard) -> None:
        with contextlib.suppress(AbsentError, DeclinedError):
            self._call("write to", lambda to: to.rename(source, target), guard=guard)
