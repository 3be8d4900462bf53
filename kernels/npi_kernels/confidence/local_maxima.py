"""Local maxima of a staircase's chance, over the ways to share one total hazard.

This is the spectral projected gradient method on the log of the chance. Each hazard is measured by
the variance of its estimate, so that components with few and with many trials move alike.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import Doubles, DoublesOut, Integers, helper, kernel
from npi_kernels.confidence.staircases import MOST_COMPONENTS, Diagram, chance_at, unpacked

_MOST_HALVINGS = 30  # of a step that does not climb; enough to undo the longest stride
_LONGEST_STRIDE = 1e9  # keeps a stride finite where the surface is flat
_MEMORY = 0.7  # a step need only beat a running mean, which lets long strides through


@helper
def _stepped(count: int, start: Pointer, slopes: Pointer, rates: Pointer, out: Pointer) -> None:
    """Move each hazard at its rate by its slope less a common level, keeping the total and signs."""
    for i in range(count):
        out[i] = 1.0
    settled = False
    while not settled:
        pull = rate = 0.0
        for i in range(count):
            pull += rates[i] * slopes[i] if out[i] else -start[i]
            rate += rates[i] if out[i] else 0.0
        settled = True
        for i in range(count):
            if out[i]:
                out[i] = max(start[i] + rates[i] * (slopes[i] - pull / rate), 0.0)
                settled &= out[i] > 0.0
    wanted = found = 0.0
    for i in range(count):
        wanted, found = wanted + start[i], found + out[i]
    for i in range(count):
        out[i] = out[i] * (wanted / found) if found else start[i]


@helper
def _log_chance(diagram: Diagram, hazards: Pointer, slopes: Pointer, work: Pointer) -> float:
    chance = chance_at(diagram, hazards, slopes, work, advance(work, diagram[3][diagram[0]]))
    if chance < 1e-200:
        return -math.inf
    for i in range(diagram[0]):
        slopes[i] /= chance
    return math.log(chance)


@helper
def _climb(diagram: Diagram, best: Pointer, steps: int, close: float, work: Pointer) -> float:
    count, trials = diagram[0], diagram[1]
    here, slopes = stack(MOST_COMPONENTS, 0.0), stack(MOST_COMPONENTS, 0.0)
    there, next_slopes = stack(MOST_COMPONENTS, 0.0), stack(MOST_COMPONENTS, 0.0)
    rates, total = stack(MOST_COMPONENTS, 0.0), 0.0
    for i in range(count):
        here[i] = best[i]
        total += best[i]
    highest = to_beat = _log_chance(diagram, here, slopes, work)
    stride = 1.0
    for _ in range(steps if highest > -math.inf else 0):
        for i in range(count):
            variance = (math.expm1(min(here[i], 200.0)) + 1.0 / trials[i]) / trials[i]
            rates[i] = stride * min(variance, 1.0, total * total)
        _stepped(count, here, slopes, rates, there)
        gain = 0.0
        for i in range(count):
            gain += (there[i] - here[i]) ** 2 / rates[i]
        if gain < close:
            break
        height = -math.inf
        for _ in range(_MOST_HALVINGS):
            height = _log_chance(diagram, there, next_slopes, work)
            if height > to_beat + 1e-4 * gain:
                break
            gain *= 0.5
            for i in range(count):
                there[i] = 0.5 * (here[i] + there[i])
        else:
            break
        length = bend = 0.0
        for i in range(count):
            move = there[i] - here[i]
            length += move * move * stride / rates[i]
            bend += move * (slopes[i] - next_slopes[i])
            here[i], slopes[i] = there[i], next_slopes[i]
        stride = min(length / bend if bend > 0.0 else 4.0 * stride, _LONGEST_STRIDE)
        to_beat = _MEMORY * to_beat + (1.0 - _MEMORY) * height
        if height > highest:
            highest = height
            for i in range(count):
                best[i] = here[i]
    return highest


@kernel
def climb(
    reals: Doubles,
    links: Integers,
    hazards: DoublesOut,
    steps: int,
    close: float,
    work: DoublesOut,
    out: DoublesOut,
) -> None:
    """Move each row of `hazards` uphill until a step gains less than `close`; give its log chance.

    `work` is as for `staircase_chance`.
    """
    diagram = unpacked(reals, links)
    for row in range(out.size):
        start = advance(address(hazards), row * diagram[0])
        out[row] = _climb(diagram, start, steps, close, address(work))
