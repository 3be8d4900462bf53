"""Helpers that cost no compilation of their own."""

from typing import cast

import numba

from npi_kernels.compiling import Function


def merged(function: Function) -> Function:
    """A helper that is copied into each caller before it is typed, and so takes its options.

    Numba compiles any other helper once alone, and then again inside each of its callers. So this
    is quicker for one that a kernel uses once, and slower for one that it uses often.
    """
    return cast(Function, numba.njit(inline="always")(function))
