"""Adding, again and again, the component that raises the lower probability most for its price."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cmp_to_key
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from npi_fast.errors import TooLargeError
from npi_fast.planning.scores import (
    GREATEST_RISK,
    LEAST_RISK,
    MOST_ADDED,
    TOLERANCE,
    Problem,
    Score,
)
from npi_fast.systems.groups import MOST_WORK, Group, Place, linked

Members = tuple[Place, ...]  # the occupied places of one group


class Move(NamedTuple):
    place: Place
    copies: int
    risk: float  # of the system afterwards


class _Option(NamedTuple):
    least_gain: float  # the relative rise in the lower probability for a unit of price
    most_gain: float
    place: Place
    risk: float  # of the groups that it joins, with it added


def _risk(works: float, fails: float) -> float:
    if fails < 0.5:
        return -math.log1p(-fails)
    return -math.log(works) if works else math.inf


class _Trial:
    """The places at which a component would join the same one or two groups."""

    def __init__(self, problem: Problem, joined: Sequence[Members], places: list[Place]) -> None:
        self.joined, self.places, self._problem = joined, places, problem
        self._own = [place for members in joined for place in members]
        every = list(dict.fromkeys(self._own + places))
        self._group = Group(every, problem.k)
        self._shapes = problem.shapes_of(self._group)
        column = {place: i for i, place in enumerate(every)}
        self._added = np.zeros((len(places), len(every)), np.int64)
        self._added[range(len(places)), [column[place] for place in places]] = 1
        self.options: list[_Option] | None = None
        self.exact_gains: dict[Place, mpq | None] = {}

    def evaluate(self, cells: dict[Place, int], before: float) -> list[_Option]:
        counts = self._added + np.array([cells.get(p, 0) for p in self._group.places], np.int64)
        chances = self._group.chances(counts, self._shapes, MOST_WORK).tolist()
        self.options, self.exact_gains = [], {}
        error = TOLERANCE * before + LEAST_RISK
        for place, (works, fails) in zip(self.places, chances, strict=True):
            if math.isnan(works):
                self._group.check_size(counts[self.places.index(place)].tolist())
            risk, price = _risk(works, fails), self._problem.prices[place[0]]
            least, most = 0.0, math.inf
            if before < GREATEST_RISK:
                least, most = math.expm1(before - risk - error), math.expm1(before - risk + error)
            scale = 1 / price
            self.options.append(_Option(least * scale, most * scale, place, risk))
        return self.options

    def exact_gain(self, cells: dict[Place, int], place: Place) -> mpq | None:
        if place not in self.exact_gains:
            own = {member: cells[member] for member in self._own}
            before = self._problem.exact_lower(own)
            after = self._problem.exact_lower(own | {place: own.get(place, 0) + 1})
            price = self._problem.prices[place[0]]
            self.exact_gains[place] = (after / before - 1) / price if before and after else None
        return self.exact_gains[place]


class _Chooser:
    """Keeps each group's risk and options, so that a step redoes only the group that it changed."""

    def __init__(self, problem: Problem, cells: dict[Place, int], thrifty: bool) -> None:
        self._problem, self._cells, self._thrifty = problem, cells, thrifty
        self._trials: dict[tuple[Members, ...], _Trial] = {}
        self._risks: dict[Members, float] = {}
        self._regroup()

    def _regroup(self) -> None:
        groups = [tuple(places) for places in linked(sorted(self._cells))]
        self._risks = {group: self._risks.get(group) or self._risk_of(group) for group in groups}
        of_type = {kind: i for i, group in enumerate(groups) for kind, _ in group}
        of_part = {part: i for i, group in enumerate(groups) for _, part in group}
        joining = defaultdict(list)
        for kind, part in self._problem.places:
            joining[frozenset((of_part[part], of_type.get(kind, of_part[part])))].append(
                (kind, part)
            )
        known, self._trials = self._trials, {}
        for numbers, places in joining.items():
            joined = tuple(groups[i] for i in sorted(numbers))
            trial = known.get(joined)
            if trial is None or trial.places != places:
                trial = _Trial(self._problem, joined, places)
            self._trials[joined] = trial

    def _risk_of(self, group: Members) -> float:
        return self._problem.risk({place: self._cells[place] for place in group}, self._problem.k)

    def best(self, left: float, hurry: bool) -> tuple[_Trial, _Option] | None:
        prices, rivals, floor = self._problem.prices, [], -math.inf
        for trial in self._trials.values():
            for option in trial.options or trial.evaluate(
                self._cells, sum(self._risks[group] for group in trial.joined)
            ):
                if option.most_gain >= floor and prices[option.place[0]] <= left:
                    floor = max(floor, option.least_gain)
                    rivals.append((trial, option))
        rivals = [rival for rival in rivals if rival[1].most_gain >= floor]
        if len(rivals) < 2:
            return rivals[0] if rivals else None
        costs = self._problem.costs if self._thrifty else [0] * len(prices)
        rivals.sort(key=lambda rival: (costs[rival[1].place[0]], rival[1].place[::-1]))
        if not hurry:
            gains = [trial.exact_gain(self._cells, option.place) for trial, option in rivals]
            if all(gain is not None for gain in gains):
                return rivals[gains.index(max(gains))]  # type: ignore[type-var]
        return max(rivals, key=lambda rival: rival[1].least_gain)

    def add(self, trial: _Trial, option: _Option, count: int) -> float:
        """Add components, and return the system's risk."""
        is_new = option.place not in self._cells
        self._cells[option.place] = self._cells.get(option.place, 0) + count
        if is_new:
            self._regroup()
        else:
            (group,) = trial.joined
            self._risks[group] = option.risk if count == 1 else self._risk_of(group)
            for other in self._trials.values():
                if group in other.joined:
                    other.options = None
        return math.fsum(self._risks.values())


def _towards_positive(
    problem: Problem, cells: dict[Place, int], left: float, thrifty: bool
) -> Place | None:
    """While the lower probability is 0: the best of the cheapest, for a subsystem that is short."""
    lacking = problem.shortfalls(cells)
    part = min(lacking)
    options = [p for p in problem.places if p[1] == part and problem.prices[p[0]] <= left]
    k = [needed - lacking.get(i, 0) + (i == part) for i, needed in enumerate(problem.k)]
    least = min((problem.prices[kind] for kind, _ in options), default=0)
    options = [place for place in options if problem.prices[place[0]] == least]
    if thrifty:
        options.sort(key=lambda place: problem.costs[place[0]])

    def score(place: Place) -> Score:
        grown = cells | {place: cells.get(place, 0) + 1}
        # Only the step that leaves 0 sets a lower probability, and is worth exact arithmetic.
        leaves_0 = sum(lacking.values()) == 1
        return Score(
            problem.risk(grown, k), lambda: problem.exact_lower(grown) if leaves_0 else None
        )

    rank = cmp_to_key(Score.compare)
    return max(options, key=lambda place: rank(score(place)), default=None)


def greedy_moves(
    problem: Problem, budget: float, target: Score | None, deadline: float, thrifty: bool
) -> Iterator[Move]:
    """The moves until the budget is spent or the target met.

    Past the deadline each move adds many components, so that the rest takes few moves. A tie goes
    to the cheaper type if `thrifty`, and then to the earlier place.
    """
    cells, added = dict(problem.start), 0
    risk, chooser = problem.score(cells).risk, None
    while target is None or problem.score(cells, risk).compare(target) < 0:
        if target is not None and added >= MOST_ADDED:
            raise TooLargeError(
                f"the target is out of reach: {MOST_ADDED:,} extra components, the limit, still "
                f"leave an upper failure probability of {-math.expm1(-risk):.3g}. More tests would help"
            )
        if chooser is None and problem.shortfalls(cells):
            place, count = _towards_positive(problem, cells, budget, thrifty), 1
            if place is None:
                break
            cells[place] = cells.get(place, 0) + 1
            risk = problem.score(cells).risk
        else:
            chooser = chooser or _Chooser(problem, cells, thrifty)
            hurry = time.monotonic() > deadline
            if (chosen := chooser.best(budget, hurry)) is None:
                break
            place, count = chosen[1].place, min(1 + added // 4, MOST_ADDED - added) if hurry else 1
            if count * problem.prices[place[0]] > budget:
                count = int(budget // problem.prices[place[0]])
            risk = chooser.add(*chosen, count)
        yield Move(place, count, risk)
        budget, added = budget - count * problem.prices[place[0]], added + count
        if budget < min(problem.prices):
            break
