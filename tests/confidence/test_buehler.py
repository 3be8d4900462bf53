import math
import re
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy import optimize, special, stats

import npi_fast as npi
from npi_fast.confidence import maximisation
from tests.inference_oracles import ExtremeOutcomes
from tests.support import LARGEST, assert_close

pytestmark = pytest.mark.filterwarnings("ignore:with few failures")  # of the ranking

SIDES = {"upper": npi.buehler_upper, "lower": npi.buehler_lower}


def outcomes_of(trials):
    return np.array(list(product(*(range(n + 1) for n in trials))))


def chances(trials, p):
    """A row for each row of p, and a column for each outcome."""
    each = [
        special.comb(n, y := np.arange(n + 1)) * p[:, [i]] ** y * (1 - p[:, [i]]) ** (n - y)
        for i, n in enumerate(trials)
    ]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(p), -1), each)


def greatest_at(theta, function, components, system, starts=1):
    """Over the component probabilities that give theta: on a grid, then closing in on its best."""

    def ranked(free):
        shares = np.column_stack([free, 1 - free.sum(axis=1)])
        shares = shares[(shares >= -1e-15).all(axis=1)].clip(0)
        values = function(theta**shares if system == "parallel" else 1 - (1 - theta) ** shares)
        _, order = np.unique(-values.round(13), return_index=True)
        return shares[order, :-1], values.max()

    parts = {2: 1000, 3: 60, 4: 20}[components]
    nearby = (outcomes_of([4] * (components - 1)) - 2) / parts
    peaks = []
    for start in ranked(outcomes_of([parts] * (components - 1)) / parts)[0][:starts]:
        for halvings in range(1, 14):
            (start, *_), value = ranked(start + nearby / 2**halvings)
        peaks.append(value)
    return max(peaks)


@pytest.mark.parametrize(
    ("y", "n", "expected"),
    [([0, 0], [10, 20], 0.2056718), ([1, 0], [10, 10], 0.3368477), ([1, 2], [10, 15], 0.4100768)],
)
def test_the_reference_values(y, n, expected):
    assert npi.buehler_upper(y, n, confidence=0.9) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_one_component_gives_clopper_pearson(system):
    y = np.arange(13)
    upper, lower = (limit(y[:, None], 12, system=system) for limit in SIDES.values())
    assert_close(upper, [*stats.beta.ppf(0.95, y[:-1] + 1, 12 - y[:-1]), 1], 1e-12)
    assert_close(lower, [0, *stats.beta.ppf(0.05, y[1:], 13 - y[1:])], 1e-12)
    poisson = stats.gamma.ppf(0.95, 4) / LARGEST
    assert_close(npi.buehler_upper(3, LARGEST, system=system), poisson, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("trials", "system", "confidence"),
    [
        ((3, 5), "series", 0.9),
        ((4, 4), "parallel", 0.95),
        ((2, 2, 3), "series", 0.8),
        ((2, 3), "parallel", 0.5),
    ],
)
def test_coverage_holds_and_is_reached(trials, system, confidence, side):
    limits = SIDES[side](outcomes_of(trials), trials, system=system, confidence=confidence)
    sign, count = (1 if side == "upper" else -1), len(trials)

    def missed(p):
        theta = p.prod(axis=1) if system == "parallel" else 1 - (1 - p).prod(axis=1)
        return (chances(trials, p) * (sign * (limits - theta[:, None]) < 0)).sum(axis=1)

    steps = 150 if count == 2 else 25
    assert missed(outcomes_of([steps] * count) / steps).max() <= 1 - confidence + 1e-12
    # Coverage is least just past a limit, and every limit must use up all the risk there.
    for limit in set(limits) - {0, 1}:
        risk = greatest_at(limit * (1 + sign * 1e-10), missed, count, system)
        assert 1 - 1e-6 < risk / (1 - confidence) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize(
    ("y", "n"), [([7, 60], [200, 200]), ([1, 2, 1, 3], [20] * 4), ([2, 9, 4], [6, 40, 15])]
)
def test_the_maximum_is_global_at_the_stated_sizes(y, n, system, side):
    limit = SIDES[side](y, n, system=system)
    ranks = getattr(npi.support_limits(outcomes_of(n), n, system=system), side)
    seen, sign = (
        getattr(npi.support_limits(y, n, system=system), side),
        1 if side == "upper" else -1,
    )
    half = len(n) // 2
    extreme = 1.0 * (sign * (ranks - seen) <= 1e-12 * seen).reshape(np.add(n[:half], 1).prod(), -1)

    def chance_of_extreme(p):
        return ((chances(n[:half], p) @ extreme) * chances(n[half:], p[:, half:])).sum(axis=1)

    assert (
        1 - 1e-7 < greatest_at(limit, chance_of_extreme, len(n), system, starts=4) / 0.05 < 1 + 1e-9
    )


def test_vast_trials_with_few_failures_reach_the_poisson_limit():
    scaled = [npi.buehler_upper([1, 2], [n, n // 2]) * n for n in (10**10, LARGEST)]
    assert_close(scaled[0], scaled[1], 1e-8)
    assert_close(npi.buehler_upper([0] * 50, LARGEST), math.log(20) / LARGEST)


@pytest.mark.parametrize(
    ("y", "n"),
    [([1] * 13, 20), ([30] * 5, 200), ([10**14] * 2, LARGEST), ([[1] * 4, [90] * 4], 999)],
)
def test_a_large_job_is_refused_with_a_way_out(y, n):
    with pytest.raises(npi.TooLargeError, match="support_limits"):
        npi.buehler_upper(y, n)


@pytest.mark.parametrize(
    ("y", "n", "system", "confidence", "expected"),
    [
        ([0, 0, 0, 2, 0, 0, 1, 2, 2], [1, 1, 1, 2, 1, 2, 2, 2, 2], "parallel", 0.9, 0.00629973969),
        ([0, 1, 2, 2, 1, 1, 0, 0], [2, 2, 2, 2, 2, 1, 1, 1], "parallel", 0.95, 0.09744565802),
        ([0, 0, 0, 1, 0, 4, 1, 0, 0], [2, 2, 2, 4, 2, 6, 6, 5, 5], "series", 0.95, 0.97541655054),
    ],
)
def test_a_peak_inside_a_face_or_next_to_a_corner_is_found(y, n, system, confidence, expected):
    assert_close(npi.buehler_upper(y, n, system=system, confidence=confidence), expected, 1e-8)
    if system == "parallel":  # with failures and successes exchanged, it is a series' lower limit
        mirrored = npi.buehler_lower(np.subtract(n, y), n, confidence=confidence)
        assert_close(1 - mirrored, expected, 1e-8)


def random_design(generator, components, system, side):
    """One that needs a search, and whose outcomes are few enough to list quickly."""
    while True:
        most = generator.choice([3, round(2 * 3000 ** (1 / components))]) if components < 9 else 3
        n = generator.integers(1, min(most, 60) + 1, components)
        y = generator.binomial(n, generator.choice([0.1, 0.3, 0.5, 0.8]))
        counts = n - y if system == "parallel" else y
        at_an_end = (side == "upper") == (system == "series") and (counts == n).any()
        if counts.any() and not at_an_end and np.prod(n + 1) <= 20_000:
            return y, n, float(generator.choice([0.5, 0.8, 0.9, 0.95, 0.99, 1 - 1e-6]))


def listed(y, n, system, side, confidence):
    """The oracle, with all outcomes ranked in the form that keeps the digits of a limit near 1."""
    outcomes = np.moveaxis(np.indices(np.add(n, 1)), 0, -1)
    other = "series" if system == "parallel" else "parallel"
    ranks = getattr(npi.support_limits(outcomes, n, system=system, confidence=confidence), side)
    if ranks[tuple(y)] > 0.5:
        mirrored = npi.support_limits(n - outcomes, n, system=other, confidence=confidence)
        ranks = -(mirrored.lower if side == "upper" else mirrored.upper)
    seen, sign = ranks[tuple(y)], 1 if side == "upper" else -1
    return ExtremeOutcomes(sign * (ranks - seen) <= 1e-12 * abs(seen), system, side, confidence)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the oracle, on SciPy 1.15
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize("components", range(2, 11))
def test_against_a_search_from_many_starts(components, system, side):
    generator = np.random.default_rng([components, len(system), ord(side[0])])
    for _ in range(2):
        y, n, confidence = random_design(generator, components, system, side)
        expected = listed(y, n, system, side, confidence).limit(generator, starts=6)
        assert_close(SIDES[side](y, n, system=system, confidence=confidence), expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_the_proof_alone_finds_the_extreme(system, side, monkeypatch):
    """So it drops no box that holds a better point: neither local search nor luck can hide that."""
    generator = np.random.default_rng([len(system), ord(side[0])])
    designs = [random_design(generator, count, system, side) for count in [*range(2, 11)] * 5]
    expected = [SIDES[side](y, n, system=system, confidence=c) for y, n, c in designs]

    def fall_just_short(self, hazards):
        """Offer the true limit less twice the tolerance, until a point refutes that."""
        first = not hasattr(self, "incumbent")
        self.incumbent = self._scale_to_risk(hazards)
        if first:
            total = -math.log(limit) if system == "parallel" else -math.log1p(-limit)
            short = total + 2e-6 * min(total, 1) * (-1 if self._region.falls else 1)
            self.incumbent *= short / self.incumbent.sum()
        else:
            raise RefutedError

    class RefutedError(Exception):
        pass

    monkeypatch.setattr(maximisation._LocalSearch, "improve_from", fall_just_short)
    monkeypatch.setattr(maximisation._LocalSearch, "multistart", lambda *_: False)
    for (y, n, confidence), limit in zip(designs, expected, strict=True):
        if limit < 1 - 1e-8:  # nearer 1, the float has lost the hazard's digits
            with pytest.raises(RefutedError):
                SIDES[side](y, n, system=system, confidence=confidence)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize(
    ("trials", "system", "side"),
    [
        ((1, 1, 1, 1, 2, 2, 2, 2, 2), "parallel", "upper"),
        ((1, 1, 1, 2, 2, 2, 2, 2), "series", "lower"),
        ((2, 2, 2, 2, 2, 3, 3), "series", "upper"),
        ((2, 2, 2, 2, 2, 3, 3), "parallel", "lower"),
    ],
)
def test_coverage_with_many_components(trials, system, side):
    outcomes, ends = outcomes_of(trials), np.cumsum(np.unique(trials, return_counts=True)[1])
    # Like components are interchangeable, which leaves few distinct outcomes.
    in_order = np.hstack([np.sort(part) for part in np.split(outcomes, ends[:-1], axis=1)])
    limits = SIDES[side](in_order, trials, system=system, confidence=0.9)
    sign, generator = (1 if side == "upper" else -1), np.random.default_rng(0)
    gaps = []
    # Outcomes that tie have limits that differ in their last bits, and by processor.
    levels = np.unique(limits[(limits > 0) & (limits < 1)])
    for limit in levels[np.diff(levels, prepend=0) > 1e-12 * levels]:
        # Just past a limit these outcomes miss. How far does their chance stay above the risk?
        missing = (sign * (limits - limit) <= 1e-12 * limit).reshape(np.add(trials, 1))
        oracle = ExtremeOutcomes(missing, system, side, 0.9)
        reach = oracle.limit(generator, starts=2)
        if sign * (limit - reach) > 1e-6 * limit:  # two starts can miss the highest peak
            reach = oracle.limit(generator, starts=30)
        gaps.append(sign * (limit - reach) / limit)
    assert min(gaps) > -1e-6
    assert max(gaps) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [0.5, 0.95, 1 - 1e-15])
@pytest.mark.parametrize("components", [3, 12])
def test_tiny_limits_keep_their_digits(components, confidence):
    # If nothing failed, no other outcome is as extreme: the limit has a Lagrange multiplier.
    n = np.round(np.geomspace(1e9, LARGEST, components))
    multiplier = optimize.brentq(
        lambda x: n @ np.log1p(x / n) + math.log(1 - confidence), 0, 99, xtol=1e-15
    )
    if confidence > 0.5:  # at 0.5, one component without a failure makes an outcome as extreme
        found = npi.buehler_upper([0] * components, n, system="parallel", confidence=confidence)
        assert_close(found, np.prod(multiplier / (n + multiplier)), 1e-9)
    # With one failure in all, any failure is as extreme, and the lower limit is Clopper-Pearson's.
    found = npi.buehler_lower([1] + [0] * (components - 1), LARGEST, confidence=confidence)
    assert_close(found, -math.log(confidence) / LARGEST, 1e-9)


# The chance is level, to twelve digits, over a whole face of the ways to share the hazard.
RIDGE = [4, 0, 0, 2, 1], 10**12


def test_a_proof_that_is_given_up_is_told_once_with_a_safe_limit(monkeypatch):
    monkeypatch.setattr(maximisation, "_TURN", maximisation._TURN // 50)
    y, n = RIDGE
    with pytest.warns(npi.NPIWarning, match="could not be proven.*too high.*1 more") as caught:
        found = npi.buehler_lower([y, y[::-1], [0] * 5], n)
    (warning,) = caught
    safe = float(re.search(r"; (\S+) is proven to be safe", str(warning.message))[1])
    # The extreme has failures in few components, and then any seven of them count.
    assert_close(found[:2], [stats.gamma.ppf(0.05, 7) / n] * 2, 1e-9)
    assert 0.98 * found[0] < safe < found[0]


def test_progress_is_reported_within_a_limit_and_can_stop_it():
    reports = []
    npi.buehler_upper([[1, 2], [0, 0], [1, 2]], [10, 15], progress=lambda *x: reports.append(x))
    assert [done / total for done, total in reports] == [0.5, 1]

    def stop(done, total):
        assert done < 0.01 * total
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        npi.buehler_lower(*RIDGE, progress=stop)
