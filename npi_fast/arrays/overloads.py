"""Typing overloads of the public functions, which give a scalar for scalars and else an array.

Each protocol holds the overloads of one function, or of several that take the same arguments, and
`@typed_as` gives it that type. Nothing here has any effect when the program runs.
"""

# An earlier overload is meant to win over the wider ones after it.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, cast, overload

Topology = Literal["series", "parallel"]


class FrameLike(Protocol):
    """A pandas DataFrame, for type checkers, without the cost of importing pandas."""

    def itertuples(self) -> Any: ...


class SeriesLike(Protocol):
    """A pandas Series, for type checkers, without the cost of importing pandas."""

    def to_frame(self) -> Any: ...


if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence
    from decimal import Decimal
    from numbers import Real

    import numpy as np
    import typing_extensions
    from numpy.typing import ArrayLike, NDArray

    from npi_fast.core.progress import Progress
    from npi_fast.core.results import Bounds, SupportLimits
    from npi_fast.exact.number import mpq

    Floats = NDArray[np.float64]
    Integers = NDArray[np.int64]
    Invalid = Literal["raise", "nan"]
    Fill = Literal["raise"] | int
    NaN = Literal["nan"]

    # pandas, xarray and Dask input gives Any. An overload cannot just say so: mypy would then give
    # Any for a NumPy array of unknown dtype too, since it fits two overloads whose results differ.
    # So the result is a variable that defaults to the array, and that such an argument sets to
    # what `object.__getattribute__` returns, which is Any.
    F = typing_extensions.TypeVar("F", default=Floats)
    N = typing_extensions.TypeVar("N", default=Integers)
    Exact = typing_extensions.TypeVar("Exact", default=NDArray[Any])
    Kind = TypeVar("Kind", covariant=True)

    class _Labelled(Protocol[Kind]):
        def to_numpy(self) -> Any: ...
        def __getattribute__(self, name: str, /) -> Kind: ...

    class _Chunked(Protocol[Kind]):
        @property
        def chunks(self) -> Any: ...
        def __getattribute__(self, name: str, /) -> Kind: ...

    # A known probability may hold a number or an array, so it gives Any in the same way. Beside a
    # test record in one dict, mypy sees only `object`, so the protocol can ask for nothing more.
    class _Known(Protocol[Kind]):
        def __getattribute__(self, name: str, /) -> Kind: ...

    # The arguments of the three overloads: a scalar, an array or container, and anything else.
    One = float | np.integer[Any] | np.floating[Any] | Real | Decimal
    Many = One | np.ndarray[Any, Any] | Sequence[Any] | _Labelled[Kind] | _Chunked[Kind]
    Other = One | ArrayLike | Sequence[Any]

    # Whether an array is one system or a batch depends on its dimensions, so it gives Any.
    OneSystem = One | Sequence[One]
    Systems = One | Sequence[Any]

    class _Lifetimes(Protocol):
        def survival(self, t: float) -> Any: ...

    class _SystemLike(Protocol):
        @property
        def failure_bounds(self) -> Any: ...

    OneCase = Mapping[str, Sequence[One] | Mapping[str, One] | SeriesLike | _Lifetimes] | FrameLike
    ManyCases = Mapping[str, Iterable[object] | _Lifetimes | _Known[Kind]]


Overloads = TypeVar("Overloads")


def typed_as(overloads: Callable[..., Overloads]) -> Callable[[Callable[..., Any]], Overloads]:
    return lambda function: cast(Overloads, function)


class _Function(Protocol):
    __name__: str


# One argument to a line would make these five times as long.
# fmt: off
class OneBound(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., log: bool = ..., invalid: Invalid = ..., out: None = ...,
        threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., m: Many[F] = ..., k: Many[F] = ..., *,
        failures: Many[F] = ..., spares: Many[F] = ..., log: bool = ..., invalid: Invalid = ...,
        out: Floats | None = ..., threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., m: Other = ..., k: Other = ..., *, failures: Other = ...,
        spares: Other = ..., log: bool = ..., invalid: Invalid = ..., out: Floats | None = ...,
        threads: int | None = ...
    ) -> Floats: ...


class BothBounds(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., invalid: Invalid = ..., threads: int | None = ...
    ) -> Bounds[float]: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., m: Many[F] = ..., k: Many[F] = ..., *,
        failures: Many[F] = ..., spares: Many[F] = ..., invalid: Invalid = ...,
        threads: int | None = ...
    ) -> Bounds[F]: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., m: Other = ..., k: Other = ..., *, failures: Other = ...,
        spares: Other = ..., invalid: Invalid = ..., threads: int | None = ...
    ) -> Bounds[Floats]: ...


class Bayes(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., prior: tuple[float, float] = ..., threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., m: Many[F] = ..., k: Many[F] = ..., *,
        failures: Many[F] = ..., spares: Many[F] = ..., prior: tuple[float, float] = ...,
        threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., m: Other = ..., k: Other = ..., *, failures: Other = ...,
        spares: Other = ..., prior: tuple[float, float] = ..., threads: int | None = ...
    ) -> Floats: ...


class PlugIn(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., k: One = ..., *, failures: One = ...,
        spares: One = ..., threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., m: Many[F] = ..., k: Many[F] = ..., *,
        failures: Many[F] = ..., spares: Many[F] = ..., threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., m: Other = ..., k: Other = ..., *, failures: Other = ...,
        spares: Other = ..., threads: int | None = ...
    ) -> Floats: ...


class EventBounds(_Function, Protocol):
    @overload
    def __call__(
        self, n: One, s: One = ..., m: One = ..., outcomes: Iterable[int] | int = ..., *,
        failures: One = ..., threads: int | None = ...
    ) -> Bounds[float]: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., m: Many[F] = ..., outcomes: Iterable[int] | int = ...,
        *, failures: Many[F] = ..., threads: int | None = ...
    ) -> Bounds[F]: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., m: Other = ..., outcomes: Iterable[int] | int = ..., *,
        failures: Other = ..., threads: int | None = ...
    ) -> Bounds[Floats]: ...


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
        self, m: Many[N], k: Many[N] = ..., p: Many[N] = ..., *, failures: Many[N] = ...,
        spares: Many[N] = ..., unreachable: str | int = ..., invalid: Fill = ...,
        threads: int | None = ...
    ) -> N: ...
    @overload
    def __call__(
        self, m: Many[F], k: Many[F] = ..., p: Many[F] = ..., *, failures: Many[F] = ...,
        spares: Many[F] = ..., unreachable: str | int = ..., invalid: NaN, threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, m: Other, k: Other = ..., p: Other = ..., *, failures: Other = ...,
        spares: Other = ..., unreachable: str | int = ..., invalid: Fill = ...,
        threads: int | None = ...
    ) -> Integers: ...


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
        self, n: Many[N], s: Many[N] = ..., k: Many[N] = ..., p: Many[N] = ..., *,
        failures: Many[N] = ..., unreachable: str | int = ..., invalid: Fill = ...,
        threads: int | None = ...
    ) -> N: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., k: Many[F] = ..., p: Many[F] = ..., *,
        failures: Many[F] = ..., unreachable: str | int = ..., invalid: NaN,
        threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., k: Other = ..., p: Other = ..., *, failures: Other = ...,
        unreachable: str | int = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> Integers: ...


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
        self, n: Many[N], m: Many[N], k: Many[N] = ..., p: Many[N] = ..., *, spares: Many[N] = ...,
        unreachable: str | int = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> N: ...
    @overload
    def __call__(
        self, n: Many[F], m: Many[F], k: Many[F] = ..., p: Many[F] = ..., *, spares: Many[F] = ...,
        unreachable: str | int = ..., invalid: NaN, threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, n: Other, m: Other, k: Other = ..., p: Other = ..., *, spares: Other = ...,
        unreachable: str | int = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> Integers: ...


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
        self, n: Many[N], s: Many[N] = ..., m: Many[N] = ..., p: Many[N] = ..., *,
        failures: Many[N] = ..., invalid: Fill = ..., threads: int | None = ...
    ) -> N: ...
    @overload
    def __call__(
        self, n: Many[F], s: Many[F] = ..., m: Many[F] = ..., p: Many[F] = ..., *,
        failures: Many[F] = ..., invalid: NaN, threads: int | None = ...
    ) -> F: ...
    @overload
    def __call__(
        self, n: Other, s: Other = ..., m: Other = ..., p: Other = ..., *, failures: Other = ...,
        invalid: Fill = ..., threads: int | None = ...
    ) -> Integers: ...


class SystemBounds(_Function, Protocol):
    @overload
    def __call__(
        self, tests: OneCase, exact: Literal[False] = ..., *, t: One | None = ...
    ) -> Bounds[float]: ...
    @overload
    def __call__(
        self, tests: OneCase, exact: Literal[True], *, t: One | None = ...
    ) -> Bounds[mpq]: ...
    @overload
    def __call__(self, tests: OneCase, exact: bool, *, t: One | None = ...) -> Bounds[Any]: ...
    @overload
    def __call__(
        self, tests: ManyCases[F], exact: Literal[False] = ..., *, t: Other | None = ...
    ) -> Bounds[F]: ...
    @overload
    def __call__(
        self, tests: ManyCases[Exact], exact: bool, *, t: Other | None = ...
    ) -> Bounds[Exact]: ...
    @overload
    def __call__(self, tests: FrameLike, exact: bool = ..., *, t: Other) -> Bounds[NDArray[Any]]: ...


class LifetimeBounds(_Function, Protocol):
    @overload
    def __call__(
        self, t: One, m: One = ..., k: One = ..., *, exact: Literal[False] = ...
    ) -> Bounds[float]: ...
    @overload
    def __call__(
        self, t: One, m: One = ..., k: One = ..., *, exact: Literal[True]
    ) -> Bounds[mpq]: ...
    @overload
    def __call__(
        self, t: Many[F], m: Many[F] = ..., k: Many[F] = ..., *, exact: Literal[False] = ...
    ) -> Bounds[F]: ...
    @overload
    def __call__(
        self, t: Other, m: Other = ..., k: Other = ..., *, exact: bool = ...
    ) -> Bounds[Any]: ...


class Life(_Function, Protocol):
    @overload
    def __call__(self, system: _SystemLike, tests: OneCase, p: One | str) -> Bounds[float]: ...
    @overload
    def __call__(
        self, system: _SystemLike, tests: ManyCases[F] | FrameLike, p: Other
    ) -> Bounds[F]: ...


class Between(_Function, Protocol):
    @overload
    def __call__(self, start: One, stop: One, *, exact: Literal[False] = ...) -> Bounds[float]: ...
    @overload
    def __call__(self, start: One, stop: One, *, exact: Literal[True]) -> Bounds[mpq]: ...
    @overload
    def __call__(
        self, start: Many[F], stop: Many[F], *, exact: Literal[False] = ...
    ) -> Bounds[F]: ...
    @overload
    def __call__(self, start: Other, stop: Other, *, exact: bool = ...) -> Bounds[Any]: ...


class Limits(_Function, Protocol):
    @overload
    def __call__(
        self, failures: OneSystem, trials: OneSystem, *, system: Topology = ...,
        confidence: float = ..., threads: int | None = ...
    ) -> SupportLimits[float]: ...
    @overload
    def __call__(
        self, failures: Systems, trials: Systems, *, system: Topology = ..., confidence: float = ...,
        threads: int | None = ...
    ) -> SupportLimits[Floats]: ...
    @overload
    def __call__(
        self, failures: Other, trials: Other, *, system: Topology = ..., confidence: float = ...,
        threads: int | None = ...
    ) -> SupportLimits[Any]: ...


class BuehlerLimit(_Function, Protocol):
    @overload
    def __call__(
        self, failures: OneSystem, trials: OneSystem, *, system: Topology = ...,
        confidence: float = ..., progress: Progress = ...
    ) -> float: ...
    @overload
    def __call__(
        self, failures: Systems, trials: Systems, *, system: Topology = ..., confidence: float = ...,
        progress: Progress = ...
    ) -> Floats: ...
    @overload
    def __call__(
        self, failures: Other, trials: Other, *, system: Topology = ..., confidence: float = ...,
        progress: Progress = ...
    ) -> Any: ...


class ProfileLikelihood(_Function, Protocol):
    @overload
    def __call__(
        self, theta: One, failures: OneSystem, trials: OneSystem, *, system: Topology = ...,
        threads: int | None = ...
    ) -> float: ...
    @overload
    def __call__(
        self, theta: One | Sequence[Any] | NDArray[Any], failures: Systems, trials: Systems, *,
        system: Topology = ..., threads: int | None = ...
    ) -> Floats: ...
    @overload
    def __call__(
        self, theta: Other, failures: Other, trials: Other, *, system: Topology = ...,
        threads: int | None = ...
    ) -> Any: ...
