"""Keeping to a time limit, where one value may take a microsecond or a second."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SHARE_FOR_AN_EXACT_VALUE = 0.1
_EXACT_SECONDS = (0.25, 30.0)


class OutOfTime(Exception):
    """The deadline has passed, or would during the next step."""


class Clock:
    """It has no deadline until it is told to keep one."""

    def __init__(self, seconds: float) -> None:
        self._end, self._deadline = time.monotonic() + seconds, math.inf
        least, most = _EXACT_SECONDS
        self.exact_seconds = min(max(seconds * _SHARE_FOR_AN_EXACT_VALUE, least), most)

    def check(self, needed: float = 0.0) -> None:
        if time.monotonic() + needed >= self._deadline:
            raise OutOfTime

    @contextmanager
    def keeping(self, share: float = 1.0) -> Iterator[None]:
        """Leave the block once this share of the time that is left has gone."""
        before, now = self._deadline, time.monotonic()
        self._deadline = now + share * (self._end - now)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self._deadline = before
