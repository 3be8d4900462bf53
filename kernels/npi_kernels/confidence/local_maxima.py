"""For a Buehler limit: the component reliabilities that make results as extreme as seen likeliest.

The system's reliability is held fixed, as the sum of the components' hazards, -log(1 - p). This is
the spectral projected gradient method on the log of the probability. Each hazard is scaled by the
variance of its estimate, so that components with few and with many trials move alike.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import Doubles, DoublesOut, StridedInts, helper, kernel
from npi_kernels.confidence.regions import MOST_COMPONENTS, Region, probability_at, unpack

_MOST_HALVINGS = 30  # of a step that gains too little; enough to undo the longest step
_LONGEST_STEP = 1e9  # keeps a step finite where the surface is flat
_MEMORY = 0.7  # a step need only beat a running mean, which lets long steps through


@helper
def _step(count: int, start: Pointer, slopes: Pointer, rates: Pointer, out: Pointer) -> None:
    """A projected gradient step in the components' -log(1 - p): their sum stays, all stay ≥ 0."""
    for i in range(count):
        out[i] = 1.0
    settled = False
    while not settled:
        level_sum = rate_sum = 0.0
        for i in range(count):
            level_sum += rates[i] * slopes[i] if out[i] else -start[i]
            rate_sum += rates[i] if out[i] else 0.0
        settled = True
        for i in range(count):
            if out[i]:
                out[i] = max(start[i] + rates[i] * (slopes[i] - level_sum / rate_sum), 0.0)
                settled &= out[i] > 0.0
    wanted = found = 0.0
    for i in range(count):
        wanted, found = wanted + start[i], found + out[i]
    for i in range(count):
        out[i] = out[i] * (wanted / found) if found else start[i]


@helper
def _log_probability(region: Region, hazards: Pointer, slopes: Pointer, work: Pointer) -> float:
    """log P(results as extreme as seen), given each component's -log(1 - p); `slopes`: gradient."""
    chance = probability_at(region, hazards, slopes, work, advance(work, region[3][region[0]]))
    if chance < 1e-200:
        return -math.inf
    for i in range(region[0]):
        slopes[i] /= chance
    return math.log(chance)


@helper
def _ascend(region: Region, best: Pointer, steps: int, tolerance: float, work: Pointer) -> float:
    """Return a local maximum of log P(results as extreme as seen), moving the point `best` to it."""
    count, trials = region[0], region[1]
    here, slopes = stack(MOST_COMPONENTS, 0.0), stack(MOST_COMPONENTS, 0.0)
    there, next_slopes = stack(MOST_COMPONENTS, 0.0), stack(MOST_COMPONENTS, 0.0)
    rates, total = stack(MOST_COMPONENTS, 0.0), 0.0
    for i in range(count):
        here[i] = best[i]
        total += best[i]
    highest = to_beat = _log_probability(region, here, slopes, work)
    step_size = 1.0
    for _ in range(steps if highest > -math.inf else 0):
        for i in range(count):
            variance = (math.expm1(min(here[i], 200.0)) + 1.0 / trials[i]) / trials[i]
            rates[i] = step_size * min(variance, 1.0, total * total)
        _step(count, here, slopes, rates, there)
        gain = 0.0
        for i in range(count):
            gain += (there[i] - here[i]) ** 2 / rates[i]
        if gain < tolerance:
            break
        value = -math.inf
        for _ in range(_MOST_HALVINGS):
            value = _log_probability(region, there, next_slopes, work)
            if value > to_beat + 1e-4 * gain:
                break
            gain *= 0.5
            for i in range(count):
                there[i] = 0.5 * (here[i] + there[i])
        else:
            break
        length = curvature = 0.0
        for i in range(count):
            move = there[i] - here[i]
            length += move * move * step_size / rates[i]
            curvature += move * (slopes[i] - next_slopes[i])
            here[i], slopes[i] = there[i], next_slopes[i]
        step_size = min(length / curvature if curvature > 0.0 else 4.0 * step_size, _LONGEST_STEP)
        to_beat = _MEMORY * to_beat + (1.0 - _MEMORY) * value
        if value > highest:
            highest = value
            for i in range(count):
                best[i] = here[i]
    return highest


@kernel
def maximise_locally(
    reals: Doubles,
    links: StridedInts,
    hazards: DoublesOut,
    steps: int,
    tolerance: float,
    work: DoublesOut,
    out: DoublesOut,
) -> None:
    """For a Buehler limit, climb to local maxima of P(test results as extreme as those seen).

    Each row of `hazards` is a start, the components' -log(1 - p), and moves in place with its sum
    fixed. `out` gets each log P once a step gains under `tolerance`. `work` is scratch space.
    """
    region = unpack(reals, links)
    for row in range(out.size):
        start = advance(address(hazards), row * region[0])
        out[row] = _ascend(region, start, steps, tolerance, address(work))
