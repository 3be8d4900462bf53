"""Long polynomials. Horner's rule waits on each step, so the even and odd powers run side by side."""

from collections.abc import Iterable

from npi_kernels.arithmetic.lanes import Real, fma, horner
from npi_kernels.compiling import merged

Coefficients = tuple[tuple[float, ...], tuple[float, ...]]


def even_and_odd(coefficients: Iterable[float]) -> Coefficients:
    """What `polynomial` takes, from coefficients with the constant term first."""
    terms = tuple(coefficients)
    return terms[::2], terms[1::2]


@merged
def polynomial(x: Real, coefficients: Coefficients) -> Real:
    even, odd = coefficients
    return fma(horner(x * x, odd), x, horner(x * x, even))
