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
        def _unary(self) -> "mpq": ...
        def _binary(self, other: Any, /) -> "mpq": ...
        def _ordered(self, other: Any, /) -> bool: ...

        __neg__ = __pos__ = __abs__ = _unary
        __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = _binary
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _binary
        __lt__ = __le__ = __gt__ = __ge__ = _ordered

else:
    from gmpy2 import mpq
