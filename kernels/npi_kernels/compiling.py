"""The decorators that compile kernels, with every Numba option, and the cache of compiled code."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize, types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# What a kernel's arguments may be, besides named tuples of the scalars. An array is read-only
# unless its name ends in Out. Layout "C" is contiguous, and "A" has any strides.
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}
StridedInts = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "A", readonly=True)]
Doubles = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "C", readonly=True)]
StridedIntsOut = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "A")]
DoublesOut = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "C")]
Ints = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
IntsOut = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C")]
GridOut = Annotated[NDArray[Any], types.Array(types.float64, 4, "A")]  # or of float32
_SINGLE_GRID = types.Array(types.float32, 4, "A")

# No fastmath flag is ever set: reordering or contraction would break the double-double steps.
# Kernels allocate nothing on the heap, so they need no reference counting either.
_SHARED = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "boundscheck": False}


def _fingerprint() -> str:
    """A digest of the kernel sources in every folder, or "" where they are not on disk."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    if not sources:
        return ""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


_FINGERPRINT = _fingerprint()


class _CheckedFiles:
    """A store for Numba's cache of compiled code: one file for each key, with a checksum.

    Numba runs whatever machine code it finds, so a damaged file would crash the process. Here one
    that is damaged, half written or unreadable is a miss, and is then replaced.
    """

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return Path(f"{self._stem}.{digest[:16]}.nbc")

    @staticmethod
    def _checksum(path: Path, payload: bytes) -> bytes:
        # The name counts too, in case another kernel's file is copied over this one.
        return hashlib.sha256(path.name.encode() + payload).hexdigest().encode()

    def load(self, key: Any) -> Any:
        path = self._path(key)
        try:
            checksum, _, payload = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(payload) if checksum == self._checksum(path, payload) else None

    def save(self, key: Any, compiled: Any) -> None:
        path, payload = self._path(key), serialize.dumps(compiled)
        path.unlink(missing_ok=True)  # another user's file can be removed, but not written to
        with path.open("xb") as file:
            file.write(self._checksum(path, payload) + b"\n" + payload)


def _enable_cache(dispatcher: Any) -> None:
    with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
        cache = FunctionCache(dispatcher.py_func)
        cache._cache_file = _CheckedFiles(Path(cache.cache_path, cache._impl.filename_base))  # noqa: SLF001
        dispatcher._cache = cache  # noqa: SLF001


def _refuse_when_called(function: Function) -> Function:
    """Under NUMBA_DISABLE_JIT, a stand-in for a kernel that raises ImportError when called."""

    # It does not fail on import, since much of the library needs no kernel.
    @functools.wraps(function)
    def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
        raise ImportError(
            "this needs compiled code, which NUMBA_DISABLE_JIT turns off and plain Python cannot "
            "run; unset NUMBA_DISABLE_JIT"
        )

    return cast(Function, refuse)


def _numba_type(annotation: Any) -> Any:
    if hasattr(annotation, "_fields"):  # a named tuple of scalars
        return types.BaseTuple.from_types(_numba_types(annotation), annotation)
    return _SCALARS.get(annotation) or annotation.__metadata__[0]


def _numba_types(annotated: Any) -> tuple[Any, ...]:
    annotations = annotated.__annotations__.items()
    return tuple(_numba_type(annotation) for name, annotation in annotations if name != "return")


def kernel(function: Function) -> Function:
    """Make a function an entry point from Python: compiled on first use, and run without the GIL.

    The annotations give its one signature, so that no dtype or layout ever compiles it again.
    The exception is an output grid (`GridOut`), which compiles a second time for float32.
    """
    if numba.config.DISABLE_JIT:
        return _refuse_when_called(function)
    # Numba checks only the date of the entry point's own file, and would miss a changed callee.
    # It names cache files after the function, so a digest in the name retires them all at once.
    function.__qualname__ += f"_{_FINGERPRINT}"
    dispatcher = numba.njit(nogil=True, **_SHARED)(function)
    signature = _numba_types(function)
    grid = _numba_type(GridOut)
    grid_place = signature.index(grid) if grid in signature else None
    signatures = signature, tuple(_SINGLE_GRID if kind == grid else kind for kind in signature)
    ready = [False, False]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        single = grid_place is not None and arguments[grid_place].itemsize == 4
        if not ready[single]:
            _compile(dispatcher, signatures[single])
            ready[single] = True
        return dispatcher(*arguments)

    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    return cast(Function, call)


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    with global_compiler_lock:
        if signature in dispatcher.signatures:
            return
        dispatcher.disable_compile(False)
        if _FINGERPRINT and not dispatcher.signatures:
            _enable_cache(dispatcher)
        try:
            dispatcher.compile(signature)
        except OSError:
            if signature not in dispatcher.signatures:  # otherwise only saving it failed
                raise
        dispatcher.disable_compile()


def exported(function: Function) -> Function:
    """Compile a function that users' own Numba code may call, for the types that they pass."""
    if numba.config.DISABLE_JIT:
        return _refuse_when_called(function)
    return cast(Function, numba.njit(nogil=True, **_SHARED)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and Python never does."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_SHARED)(function))


def inline(function: Function) -> Function:
    """Compile a kernel's helper that LLVM must inline, so that its vectors stay in registers."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_SHARED}
    return cast(Function, numba.njit(**options)(function))


def inline_early(function: Function) -> Function:
    """Make a kernel's helper that Numba copies into each caller before it infers types.

    The helper takes its caller's options. Other helpers compile alone and again in each caller, so
    this decorator saves compile time if a kernel calls the helper once, and costs time if often.
    """
    return cast(Function, numba.njit(inline="always")(function))
