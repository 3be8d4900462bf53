"""Long polynomials, by two chains of Horner's rule side by side: the even and the odd powers."""

from collections.abc import Iterable

from npi_kernels.arithmetic.lanes import Real, fma, horner
from npi_kernels.compiling import inline_early

Coefficients = tuple[tuple[float, ...], tuple[float, ...]]


def even_and_odd(coefficients: Iterable[float]) -> Coefficients:
    """Split a polynomial's coefficients, constant term first, into (even powers, odd powers)."""
    terms = tuple(coefficients)
    return terms[::2], terms[1::2]


@inline_early
def polynomial(x: Real, coefficients: Coefficients) -> Real:
    even, odd = coefficients
    return fma(horner(x * x, odd), x, horner(x * x, even))
