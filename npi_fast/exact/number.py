"""`gmpy2.mpq`, described for type checkers: gmpy2 has no annotations, so they would see `Any`."""

from numbers import Rational
from typing import TYPE_CHECKING, Any

__all__ = ["mpq"]

if TYPE_CHECKING:

    class mpq(Rational):
        @property
        def numerator(self) -> int: ...
        @property
        def denominator(self) -> int: ...
        def as_integer_ratio(self) -> tuple[int, int]: ...
        def __int__(self) -> int: ...
        def __neg__(self) -> "mpq": ...
        def __add__(self, other: Any) -> "mpq": ...
        def __lt__(self, other: Any) -> bool: ...

        __abs__ = __neg__
        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__
        __truediv__ = __rtruediv__ = __pow__ = __add__
        __le__ = __gt__ = __ge__ = __lt__

else:
    from gmpy2 import mpq
