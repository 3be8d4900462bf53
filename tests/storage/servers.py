"""Real S3, SFTP and FTP servers on the loopback address, which a test can make misbehave.

A server asks its `rule` about each request, as (operation, path). The operations are read, list, put,
delete and move, which on S3 is a copy. The answer is None, DENY, or SKIP: agree and do nothing.
"""

import asyncio
import errno
import json
import logging
import select
import socket
import threading
import warnings
from contextlib import ExitStack, suppress

from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

with warnings.catch_warnings(action="ignore"):  # these use deprecated ciphers and modules
    import asyncssh
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.filesystems import AbstractedFS
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

HOST, USER, PASSWORD = "127.0.0.1", "tester", "s3cr3t-w0rd"
DENY, SKIP = "deny", "skip"


def allow_all(operation, path):
    return None


def in_thread(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


class Relay:
    """The network before a server: "up", "down", or "silent", which accepts and never answers."""

    def __init__(self, port):
        self.state, self._target = "up", (HOST, port)
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self._thread = in_thread(self._accept)

    def _accept(self):
        with self._listener:
            while self.state != "closed":
                if select.select([self._listener], [], [], 0.05)[0]:
                    in_thread(self._carry, self._listener.accept()[0])

    def _carry(self, client):
        with client, suppress(OSError), socket.create_connection(self._target) as server:
            other = {client: server, server: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.state in ("up", "silent"):
                for end in select.select([*other], [], [], 0.2)[0]:
                    if not (data := end.recv(2**16)):
                        return
                    if self.state == "up":
                        other[end].sendall(data)

    def close(self):
        self.state = "closed"
        self._thread.join()


class Server(ExitStack):
    rule = staticmethod(allow_all)

    def relay_to(self, port):
        self.network = Relay(port)
        self.callback(self.network.close)


class S3Server(Server):
    protocol = "s3"

    def __init__(self, _):
        super().__init__()
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._app, self._backend = create_backend_app("s3"), s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self._one_at_a_time = threading.RLock()
        server = make_server(HOST, 0, self._answer, threaded=True)
        self.callback(in_thread(server.serve_forever, 0.05).join)
        self.callback(server.shutdown)
        self.relay_to(server.port)
        self._bucket = self._backend.create_bucket("bucket", "us-east-1")
        self.callback(self._backend.reset)
        self.options = {
            "key": USER,
            "secret": PASSWORD,
            "endpoint_url": f"http://{HOST}:{self.network.port}",
            "client_kwargs": {"region_name": "us-east-1"},
        }

    def _answer(self, environ, start):
        request = Request(environ)
        operation = {"PUT": "put", "DELETE": "delete", "POST": "delete"}.get(request.method, "read")
        if "list-type" in request.args:
            operation = "list"
        elif "x-amz-copy-source" in request.headers:
            operation = "move"
        with self._one_at_a_time:
            path = request.args.get("prefix", request.path.removeprefix("/bucket/"))
            known = f"Credential={USER}/" in request.headers.get("Authorization", "")
            if not (verdict := self.rule(operation, path) if known else DENY):
                return list(self._app(environ, start))
        request.get_data()
        denial = "<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
        return (Response(denial, 403) if verdict == DENY else Response())(environ, start)

    def deny_by_policy(self, *actions):
        statement = {"Effect": "Deny", "Principal": "*", "Resource": "arn:aws:s3:::bucket/*"}
        policy = {"Version": "2012-10-17", "Statement": [{**statement, "Action": actions}]}
        self._bucket.policy = json.dumps(policy).encode() if actions else None

    def url(self, path):
        return f"s3://bucket/{path}"

    def contents(self, path):
        with self._one_at_a_time:
            return {
                name.removeprefix(f"{path}/"): self._bucket.keys[name].value
                for name in list(self._bucket.keys)
                if name.startswith(f"{path}/")
            }

    def put(self, path, data):
        with self._one_at_a_time:
            self._backend.put_object("bucket", path, data)


class DiskServer(Server):
    """One whose files are those of a local folder."""

    def __init__(self, root):
        super().__init__()
        self.root, self.options = root, {}

    def url(self, path):
        return f"{self.protocol}://{USER}:{PASSWORD}@{HOST}:{self.network.port}/{path}"

    def contents(self, path):
        top = self.root / path
        return {
            f.relative_to(top).as_posix(): f.read_bytes() for f in top.rglob("*") if f.is_file()
        }

    def put(self, path, data):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_bytes(data)

    def ruled(self, method, operation):
        """A method of a server's file system, whose last path the rule is asked about."""

        def ruled_method(system, *arguments):
            path, what = arguments[operation == "move"], operation
            if what == "open":
                mode = arguments[1]
                writes = "w" in mode if isinstance(mode, str) else mode & asyncssh.FXF_WRITE
                what = "put" if writes else "read"
            path = path.decode() if isinstance(path, bytes) else path.removeprefix(str(self.root))
            if (verdict := self.rule(what, path.lstrip("/"))) == DENY:
                raise PermissionError(errno.EACCES, "Permission denied")
            return None if verdict == SKIP else method(system, *arguments)

        return ruled_method


class LocalDisk(DiskServer):
    protocol = "local"

    def url(self, path):
        return f"{self.root}/{path}"


class SFTPServer(DiskServer):
    protocol = "sftp"

    def __init__(self, root):
        super().__init__(root)
        self.options = {"look_for_keys": False, "allow_agent": False}
        plain = asyncssh.SFTPServer

        class Files(plain):
            open = self.ruled(plain.open, "open")
            scandir = self.ruled(plain.scandir, "list")
            remove = self.ruled(plain.remove, "delete")
            posix_rename = self.ruled(plain.posix_rename, "move")

        class Login(asyncssh.SSHServer):
            def password_auth_supported(self):
                return True

            def validate_password(self, username, password):
                return (username, password) == (USER, PASSWORD)

        async def listen():
            return await asyncssh.listen(
                HOST,
                0,
                server_factory=Login,
                server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
                sftp_factory=lambda channel: Files(channel, chroot=bytes(root)),
                config=None,
                gss_host=None,
            )

        async def close():
            listener.close()
            await asyncio.sleep(0.5)  # for the relay's connections to end

        loop = asyncio.new_event_loop()
        listener = loop.run_until_complete(listen())
        self.callback(loop.close)
        self.callback(in_thread(loop.run_forever).join)
        self.callback(loop.call_soon_threadsafe, loop.stop)
        self.callback(lambda: asyncio.run_coroutine_threadsafe(close(), loop).result())
        self.relay_to(listener.get_port())


class PlainFTPServer(DiskServer):
    protocol = "ftp"

    def __init__(self, root):
        super().__init__(root)
        logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())

        class Files(AbstractedFS):
            open = self.ruled(AbstractedFS.open, "open")
            listdir = self.ruled(AbstractedFS.listdir, "list")
            remove = self.ruled(AbstractedFS.remove, "delete")
            rename = self.ruled(AbstractedFS.rename, "move")

        class Handler(FTPHandler):
            authorizer, abstracted_fs, auth_failed_timeout = DummyAuthorizer(), Files, 0.001
            proto_cmds = FTPHandler.proto_cmds.copy()

        Handler.authorizer.add_user(USER, PASSWORD, str(root), perm="elradfmw")
        self.commands, stopped = Handler.proto_cmds, threading.Event()
        server = FTPServer((HOST, 0), Handler, ioloop=IOLoop())

        def serve():
            while not stopped.is_set():
                server.ioloop.loop(0.02, blocking=False)
            server.close_all()

        self.callback(in_thread(serve).join)
        self.callback(stopped.set)
        self.relay_to(server.address[1])


KINDS = {kind.protocol: kind for kind in (LocalDisk, S3Server, SFTPServer, PlainFTPServer)}
REMOTE = ("s3", "sftp", "ftp")
