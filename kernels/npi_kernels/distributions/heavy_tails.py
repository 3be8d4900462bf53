"""The beta-binomial P(at least k work) / P(exactly k work), for a first shape alpha of at most 1.

Terms fall by a power law, so a tail can spread over all of 1e15 outcomes. With l working and
`spares` failing, the next term is (l + alpha) / (l + 1) · spares / (spares - 1 + beta) times this.
"""

import math

import numpy as np

from npi_kernels.arithmetic.quadrature_rule import NODE_COUNT, NODES, WEIGHTS
from npi_kernels.compiling import helper
from npi_kernels.distributions.real_terms import log_rising_ratio

NEGLIGIBLE = 2.0**-56

# A smooth function that fades in and out gently has the same sum as integral. So a window hands
# each end of the tail to a sum, and the middle to quadrature. It opens over two panels, after one
# that keeps the weights within reach of Stirling's series.
_PANEL = 16.0
_END = 48
# The integral of a normal density with this deviation aliases by exp(-2π² 1.6²) = 1e-22.
_WINDOW_SCALE = 1.0 / (1.6 * math.sqrt(2.0))
_SUMMED_SHARE = np.array([math.erfc((i - 2 * _PANEL) * _WINDOW_SCALE) / 2 for i in range(_END + 1)])
# A tail this short, or falling this fast, takes under 1,000 terms.
_SHORT, _STEEP = 900.0, 0.1


@helper
def _weight_ratio(working: float, spares: float, alpha: float, beta: float) -> float:
    return (working + alpha) * spares / ((working + 1.0) * ((spares - 1.0) + beta))


@helper
def _summed_tail(k: float, spares: float, alpha: float, beta: float) -> float:
    total = weight = 1.0
    while spares > 0.0 and (beta < 1.0 or weight * spares > total * NEGLIGIBLE):
        weight *= _weight_ratio(k, spares, alpha, beta)
        total += weight
        k, spares = k + 1.0, spares - 1.0
    return total


@helper
def _weight_at(k: float, spares: float, alpha: float, beta: float, x: float, left: float) -> float:
    """The beta-binomial P(k + x work) / P(k work), for a real x; `left` is spares - x."""
    working = log_rising_ratio(k + 1.0, k + 1.0 + x, x, alpha - 1.0)
    return math.exp(working + log_rising_ratio(spares + 1.0, left + 1.0, -x, beta - 1.0))


@helper
def heavy_tail(k: float, spares: float, alpha: float, beta: float) -> float:
    """The beta-binomial P(at least k of k + spares work) over P(exactly k), for alpha ≤ 1."""
    if spares < _SHORT or beta > _STEEP * spares:
        return _summed_tail(k, spares, alpha, beta)
    total, weight, anchor = 0.0, 1.0, 1.0
    for i in range(_END):
        total += weight * _SUMMED_SHARE[i]
        anchor = weight if i == _PANEL else anchor
        weight *= _weight_ratio(k + i, spares - i, alpha, beta)

    k, spares, start = k + _PANEL, spares - _PANEL, 0.0
    while start < spares - _PANEL:
        left = spares - start
        # A panel keeps clear of the poles beyond both ends, and its weights fall by at most e^23.
        width = min(start, 0.5 * left, _PANEL * left / max(beta, 1.0), left - _END)
        width = _PANEL if left <= _END or start < 2 * _PANEL else float(math.ceil(width))
        part = 0.0
        for node in range(NODE_COUNT):
            x, rest = start + width * NODES[node], left - width * NODES[node]
            weight = anchor * _weight_at(k, spares, alpha, beta, x, rest)
            window = math.erfc((_PANEL - min(x, rest - _PANEL)) * _WINDOW_SCALE) / 2.0
            part += weight * window * WEIGHTS[node]
        total += part * width
        if beta >= 1.0 and weight * left < total * NEGLIGIBLE:
            return total
        start += width

    weight = anchor * _weight_at(k, spares, alpha, beta, spares - _END, float(_END))
    for i in range(_END, 0, -1):
        weight *= _weight_ratio(k + (spares - i), float(i), alpha, beta)
        total += weight * _SUMMED_SHARE[i - 1]
    return total
