"""Lifetimes from first principles: plain NPI, averaged over the orders that the censoring allows."""

from collections import Counter
from fractions import Fraction
from itertools import permutations
from math import comb, inf

import mpmath


def seeded_rows(random, most=6, longest=8):
    """(time, censored) pairs, with ties and times of 0."""
    size = random.integers(most + 1)
    return [(int(random.integers(longest)), bool(random.random() < 0.45)) for _ in range(size)]


def columns(rows):
    return [time for time, _ in rows], [censored for _, censored in rows]


def _in_order(rows):
    return sorted(rows)  # at a tie, failures come first


def survivor_counts(rows, t):
    """The chance of each number of the tested units outliving t.

    A censored unit is exchangeable with those still at risk: it takes each place among them alike.
    One that lands in the gap which holds t has failed in the first result, and not in the second.
    """
    rows = _in_order(rows)
    found = []
    for is_upper in (False, True):
        # Going back in time, `later` counts the units that are placed beyond t.
        chances = Counter({sum(time > t for time, _ in rows): Fraction(1)})
        early = [censored for time, censored in rows if time <= t]
        for place in reversed(range(len(early))):
            if early[place]:
                gaps, grown = len(rows) - place, Counter()
                for later, chance in chances.items():
                    share = Fraction(later + is_upper, gaps)
                    grown[later + 1] += chance * share
                    grown[later] += chance * (1 - share)
                chances = grown
        found.append(chances)
    return found


def listed_counts(rows, t):
    """The same, by listing every order of failure in which no unit fails before it was censored."""
    rows = _in_order(rows)
    failed = [i for i, (_, censored) in enumerate(rows) if not censored]
    early = sum(time <= t for time, _ in rows)
    found = Counter(), Counter()
    for order in permutations(range(len(rows))):
        rank = {unit: place for place, unit in enumerate(order)}
        # A failure is the first of those at risk.
        if any(rank[i] > rank[j] for i in failed for j in range(i + 1, len(rows))):
            continue
        first_late = min((rank[i] for i in range(early, len(rows))), default=len(rows))
        last_early = max((rank[i] for i in failed if i < early), default=-1)
        found[0][len(rows) - first_late] += 1
        found[1][len(rows) - 1 - last_early] += 1
    return [{s: Fraction(ways, side.total()) for s, ways in side.items()} for side in found]


def path_weights(n, s, m):
    """The lower chance of each number working among m, after s successes; s may be n + 1."""
    if s in (0, n + 1):
        return [Fraction(x == (m if s else 0)) for x in range(m + 1)]
    paths = comb(n + m, n)
    return [Fraction(comb(s + x - 1, x) * comb(n - s + m - x, m - x), paths) for x in range(m + 1)]


def working_weights(rows, t, m, upper, counts=listed_counts):
    chances = counts(rows, t)[upper]
    each = [[p * w for w in path_weights(len(rows), s + upper, m)] for s, p in chances.items() if p]
    return [sum(column) for column in zip(*each, strict=True)]


def survival(rows, t, m, k, counts=listed_counts):
    return tuple(sum(working_weights(rows, t, m, upper, counts)[k:]) for upper in (False, True))


def between(rows, start, stop):
    """From the masses: a censored unit hands its share of each gap that it lies in to a later one."""
    rows = _in_order(rows)
    masses, left, curve = [], 0, Fraction(1)
    for place in range(len(rows) + 1):
        at_risk = len(rows) - place
        right = next((time for time, censored in rows[place:] if not censored), inf)
        lower = Fraction(at_risk, at_risk + 1)
        for before, (_, censored) in enumerate(rows[:place]):
            lower *= 1 if censored else Fraction(len(rows) - before, len(rows) - before + 1)
        masses.append((left, right, curve - lower))
        left, curve = rows[place][0] if place < len(rows) else None, lower
    if start == stop:
        return 0, 0
    points = sum(mass for left, right, mass in masses if start < left == right <= stop)
    gaps = [x for x in masses if x[0] < x[1]]
    return (
        points + sum(mass for left, right, mass in gaps if start <= left and right <= stop),
        points + sum(mass for left, right, mass in gaps if left < stop and start < right),
    )


def kaplan_meier(rows, t):
    curve = Fraction(1)
    for place, (time, censored) in enumerate(_in_order(rows)):
        if time <= t and not censored:
            curve *= Fraction(len(rows) - place - 1, len(rows) - place)
    return curve


def by_gamma_functions(times, censored, counts, t, m, k, digits=400):
    """(lower, upper, lower failure, upper failure) for any counts, by inclusion and exclusion."""
    with mpmath.workdps(digits):
        at_risk, shapes = sum(counts), []
        for time, is_censored, count in sorted(zip(times, censored, counts, strict=True)):
            if time <= t:
                shapes += [] if is_censored else [(at_risk - count + 1, count)]
                at_risk -= count
        sides = [mpmath.mpf(0)] * 2
        for j in range(k, m + 1):
            term = (-1) ** (j - k) * comb(j - 1, j - k) * comb(m, m - j)
            for a, d in shapes:
                term *= mpmath.mpf(a) / (a + j) if d == 1 else mpmath.rf(a, j) / mpmath.rf(a + d, j)
            sides = [sides[0] + mpmath.mpf(term) * at_risk / (at_risk + j), sides[1] + term]
        return [float(x) for x in (*sides, 1 - sides[1], 1 - sides[0])]
