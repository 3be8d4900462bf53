"""What a type checker sees of the functions that give a number for numbers, and else an array.

Each protocol holds the overloads of one function, or of several that take the same arguments, and
`@typed_as` gives it that type. Nothing here has any effect when the program runs.
"""

# The first overload, for numbers, is meant to win over the wider one after it.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, cast, overload


class Frame(Protocol):
    """A DataFrame, without the cost of importing pandas."""

    def itertuples(self) -> Any: ...


if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence
    from decimal import Decimal
    from numbers import Real

    import numpy as np
    import typing_extensions
    from numpy.typing import NDArray

    from npi_fast.exact.number import mpq
    from npi_fast.results import Bounds

    Floats = NDArray[np.float64]
    Invalid = Literal["raise", "nan"]
    Fill = Literal["raise"] | int
    NaN = Literal["nan"]

    # A result is this default, unless an argument comes from pandas, xarray, Dask or the like.
    # That makes it Any, which is what their `__getattribute__` returns. A third overload could not
    # do this: mypy gives Any for an array of unknown dtype that matches two.
    Array = typing_extensions.TypeVar("Array", default=Floats)
    Integers = typing_extensions.TypeVar("Integers", default=NDArray[np.int64])
    Kind = TypeVar("Kind", covariant=True)

    class _Labelled(Protocol[Kind]):
        def to_numpy(self) -> Any: ...
        def __getattribute__(self, name: str, /) -> Kind: ...

    class _Chunked(Protocol[Kind]):
        @property
        def chunks(self) -> Any: ...
        def __getattribute__(self, name: str, /) -> Kind: ...

    class _Row(Protocol):
        def to_frame(self) -> Any: ...

    One = float | np.integer[Any] | np.floating[Any] | Real | Decimal
    Many = One | np.ndarray[Any, Any] | Sequence[Any] | _Labelled[Kind] | _Chunked[Kind]

    OneCase = Mapping[str, Sequence[One] | Mapping[str, One] | _Row] | Frame
    ManyCases = Mapping[str, Iterable[object]]


Overloads = TypeVar("Overloads")


def typed_as(overloads: Callable[..., Overloads]) -> Callable[[Callable[..., Any]], Overloads]:
    return lambda function: cast(Overloads, function)


class _Function(Protocol):
    __name__: str


# One argument to a line would make these five times as long.
# fmt: off
class Bound(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., log: bool = ..., invalid: Invalid = ..., out: None = ...,
        threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., m: Many[Array] = ..., k: Many[Array] = ..., *,
        failures: Many[Array] = ..., spares: Many[Array] = ..., log: bool = ...,
        invalid: Invalid = ..., out: Floats | None = ..., threads: int | None = ...
    ) -> Array: ...


class BothBounds(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., invalid: Invalid = ..., threads: int | None = ...
    ) -> Bounds[float]: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., m: Many[Array] = ..., k: Many[Array] = ..., *,
        failures: Many[Array] = ..., spares: Many[Array] = ..., invalid: Invalid = ...,
        threads: int | None = ...
    ) -> Bounds[Array]: ...


class Bayes(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., prior: tuple[float, float] = ..., threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., m: Many[Array] = ..., k: Many[Array] = ..., *,
        failures: Many[Array] = ..., spares: Many[Array] = ..., prior: tuple[float, float] = ...,
        threads: int | None = ...
    ) -> Array: ...


class PlugIn(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., m: Many[Array] = ..., k: Many[Array] = ..., *,
        failures: Many[Array] = ..., spares: Many[Array] = ..., threads: int | None = ...
    ) -> Array: ...


class EventBounds(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., outcomes: Iterable[int] | int = ..., *,
        failures: One = ..., threads: int | None = ...
    ) -> Bounds[float]: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., m: Many[Array] = ...,
        outcomes: Iterable[int] | int = ..., *, failures: Many[Array] = ...,
        threads: int | None = ...
    ) -> Bounds[Array]: ...


class MinTests(_Function, Protocol):
    @overload
    def __call__(
        self, m: One, k: One = ..., p: One | str = ..., *, failures: One = ..., spares: One = ...,
        unreachable: str | int = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> int: ...
    @overload
    def __call__(
        self, m: One, k: One = ..., p: One | str = ..., *, failures: One = ..., spares: One = ...,
        unreachable: str | int = ..., invalid: NaN, threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, m: Many[Integers], k: Many[Integers] = ..., p: Many[Integers] = ..., *,
        failures: Many[Integers] = ..., spares: Many[Integers] = ..., unreachable: str | int = ...,
        invalid: Fill = ..., threads: int | None = ...
    ) -> Integers: ...
    @overload
    def __call__(
        self, m: Many[Array], k: Many[Array] = ..., p: Many[Array] = ..., *,
        failures: Many[Array] = ..., spares: Many[Array] = ..., unreachable: str | int = ...,
        invalid: NaN, threads: int | None = ...
    ) -> Array: ...


class MinComponents(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., k: One = ..., p: One | str = ..., *, failures: One = ...,
        unreachable: str | int = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> int: ...
    @overload
    def __call__(
        self, n: One, s: One = ..., k: One = ..., p: One | str = ..., *, failures: One = ...,
        unreachable: str | int = ..., invalid: NaN, threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[Integers], s: Many[Integers] = ..., k: Many[Integers] = ...,
        p: Many[Integers] = ..., *, failures: Many[Integers] = ..., unreachable: str | int = ...,
        invalid: Fill = ..., threads: int | None = ...
    ) -> Integers: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., k: Many[Array] = ..., p: Many[Array] = ..., *,
        failures: Many[Array] = ..., unreachable: str | int = ..., invalid: NaN,
        threads: int | None = ...
    ) -> Array: ...


class MaxFailures(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, m: One, k: One = ..., p: One | str = ..., *, spares: One = ...,
        unreachable: str | int = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> int: ...
    @overload
    def __call__(
        self, n: One, m: One, k: One = ..., p: One | str = ..., *, spares: One = ...,
        unreachable: str | int = ..., invalid: NaN, threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[Integers], m: Many[Integers], k: Many[Integers] = ...,
        p: Many[Integers] = ..., *, spares: Many[Integers] = ..., unreachable: str | int = ...,
        invalid: Fill = ..., threads: int | None = ...
    ) -> Integers: ...
    @overload
    def __call__(
        self, n: Many[Array], m: Many[Array], k: Many[Array] = ..., p: Many[Array] = ..., *,
        spares: Many[Array] = ..., unreachable: str | int = ..., invalid: NaN,
        threads: int | None = ...
    ) -> Array: ...


class MaxRequired(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., p: One | str = ..., *, failures: One = ...,
        invalid: Fill = ..., threads: int | None = ...
    ) -> int: ...
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., p: One | str = ..., *, failures: One = ...,
        invalid: NaN, threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[Integers], s: Many[Integers] = ..., m: Many[Integers] = ...,
        p: Many[Integers] = ..., *, failures: Many[Integers] = ..., invalid: Fill = ...,
        threads: int | None = ...
    ) -> Integers: ...
    @overload
    def __call__(
        self, n: Many[Array], s: Many[Array] = ..., m: Many[Array] = ..., p: Many[Array] = ..., *,
        failures: Many[Array] = ..., invalid: NaN, threads: int | None = ...
    ) -> Array: ...


class SystemBounds(_Function, Protocol):
    @overload
    def __call__(self, tests: OneCase, exact: Literal[False] = ...) -> Bounds[float]: ...
    @overload
    def __call__(self, tests: OneCase, exact: Literal[True]) -> Bounds[mpq]: ...
    @overload
    def __call__(self, tests: OneCase, exact: bool) -> Bounds[Any]: ...
    @overload
    def __call__(self, tests: ManyCases, exact: Literal[False] = ...) -> Bounds[Floats]: ...
    @overload
    def __call__(self, tests: ManyCases, exact: bool) -> Bounds[NDArray[Any]]: ...
