"""What a user would reach for instead, each used as well as it can be."""

import ctypes
import ctypes.util

import numba
import numpy as np
from scipy.special import gammaln
from scipy.stats import hypergeom

NO_R = "R's phyper is left out: libRmath.so was not found (Debian: apt install r-mathlib)"


def _load_phyper():
    try:
        function = ctypes.CDLL(ctypes.util.find_library("Rmath") or "libRmath.so").phyper
    except OSError:
        return None
    function.restype = ctypes.c_double
    function.argtypes = [ctypes.c_double] * 4 + [ctypes.c_int] * 2
    return function


_phyper = _load_phyper()
HAVE_R = _phyper is not None


def scipy_lower(n, s, m, k):
    return hypergeom.sf(k - 1, n + m, m, s + k - 1)


@numba.njit
def phyper_lower(n, s, m, k):
    out = np.empty(n.size)
    for i in range(n.size):
        out[i] = _phyper(k[i] - 1.0, float(m[i]), float(n[i]), s[i] + k[i] - 1.0, 0, 0)
    return out


@numba.njit
def _too_few(s, failures, m, k, risk):
    return _phyper(k - 1.0, float(m), float(s + failures), s + k - 1.0, 1, 0) > risk


@numba.njit
def phyper_min_tests(m, k, p, failures):
    """Doubling, then bisection. It makes no attempt at ties."""
    out = np.empty(m.size, np.int64)
    for i in range(m.size):
        low, high = 0, 1
        while _too_few(high, failures[i], m[i], k[i], 1 - p[i]):
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            if _too_few(middle, failures[i], m[i], k[i], 1 - p[i]):
                low = middle
            else:
                high = middle
        out[i] = high + failures[i]
    return out


def numpy_slab(n, m):
    """The weights of exactly l working, for s from 1 to n, summed from the top."""
    s, working = np.arange(1, n + 1)[:, None], np.arange(m + 1)
    logs = gammaln(s + working) + gammaln(n - s + m - working + 1)
    logs -= gammaln(s) + gammaln(n - s + 1) + gammaln(n + m + 1) - gammaln(n + 1) - gammaln(m + 1)
    logs -= gammaln(working + 1) + gammaln(m - working + 1)
    return np.cumsum(np.exp(logs)[:, ::-1], axis=1)[:, ::-1]


@numba.njit(nogil=True)
def arithmetic(rounds):
    """Vector arithmetic that never leaves the first cache: the most that a second thread can give."""
    values = np.linspace(0, 1, 512)
    for _ in range(rounds):
        for i in range(values.size):
            x = values[i]
            values[i] = ((x * 0.5 + 0.1) * x + 0.2) * 0.9
    return values.sum()
