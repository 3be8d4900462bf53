"""A process on a real pseudo-terminal, and the screen that its user would see."""

import os
import re
import select
import subprocess
from contextlib import contextmanager

import pyte
import pytest

from tests.support import python_command, wait_until

needs_terminal = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
COLUMNS = 200


class Terminal:
    def __init__(self, descriptor, process):
        self._descriptor, self._process, self._open = descriptor, process, True
        self.screen, self.received = pyte.Screen(COLUMNS, 300), b""
        self._stream = pyte.ByteStream(self.screen)

    def _read(self):
        while self._open and select.select([self._descriptor], [], [], 0.02)[0]:
            try:
                data = os.read(self._descriptor, 65536)
            except OSError:  # how Linux says that the other end is closed
                data = b""
            self._open, self.received = bool(data), self.received + data
            self._stream.feed(data)

    @property
    def lines(self):
        return "\n".join(line.rstrip() for line in self.screen.display).rstrip().splitlines()

    def wait_for(self, pattern):
        def seen():
            self._read()
            found = any(re.search(pattern, line) for line in self.lines)
            assert found or self._open, self.lines
            return found

        wait_until(seen)

    def type(self, keys):
        os.write(self._descriptor, keys.encode())

    def finish(self):
        """The exit status, once all output has been read."""
        wait_until(lambda: self._read() or not self._open)
        return self._process.wait()


# With the terminal as its own, the process gets SIGINT from a typed Ctrl-C.
_OWN_THE_TERMINAL = """
import fcntl, signal, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
modes = termios.tcgetattr(0)
modes[3] &= ~termios.ECHO
termios.tcsetattr(0, termios.TCSANOW, modes)
signal.signal(signal.SIGINT, signal.default_int_handler)
import sys
exec(sys.argv.pop(1))
"""


@contextmanager
def on_terminal(code, *arguments, **environment):
    ours, theirs = os.openpty()
    settings = {"TERM": "xterm", "COLUMNS": str(COLUMNS), "PYTHONUTF8": "1", **environment}
    with subprocess.Popen(
        python_command(_OWN_THE_TERMINAL, python_command(code)[-1], *arguments),
        **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
        env=os.environ | settings,
        start_new_session=True,
    ) as process:
        os.close(theirs)
        try:
            yield Terminal(ours, process)
        finally:
            process.kill()
            os.close(ours)


def command_on_terminal(*arguments, delay):
    """`npi`, with bars that appear after so many seconds, so that no test depends on speed."""
    code = f"""
        from npi_fast import cli
        from npi_fast.core import progress
        progress.DELAY = {delay}
        cli.main()
    """
    return on_terminal(code, *arguments)
