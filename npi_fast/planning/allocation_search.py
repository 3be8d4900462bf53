"""The best allocation, by branch and bound.

Places are decided one by one, the weakest subsystem first. A further component never lowers the
lower probability, so a partial allocation can do no better than if every undecided place got all
that is left of the budget. Leaving a subsystem out of the series is a valid bound as well; so each
subsystem must clear the bar on its own, and what that costs is held back from the others.

Adding, again and again, the component that raises the lower probability most for its price.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cmp_to_key
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.planning.allocation_problem import (
    GREATEST_RISK,
    LEAST_RISK,
    MOST_ADDED,
    TOLERANCE,
    Cells,
    Problem,
    Score,
    surely_worse_than,
)
from npi_fast.systems.series import MOST_WORK, Counts, Group, Place, VotingSeries, linked, risks_of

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


MOST_PLACES = 1000  # beyond this, no search of useful depth would end
_BOUND_WORK = 1e7  # a bound that costs more is not worth having
_MOST_COPIES = 10**5  # at one place; only a target, with very unequal costs, can afford more
_BATCH_SECONDS = 0.05

Nodes = tuple[Counts, NDArray[Any]]  # rows of counts, and what each has left to spend


class Search:
    def __init__(self, problem: Problem, deadline: float) -> None:
        self._problem, self._deadline = problem, deadline
        self.complete = True  # until time runs out, or an allocation is too large to solve
        alone: dict[int, dict[Place, int]] = {part: {} for _, part in problem.places}
        for place, m in problem.start.items():
            alone[place[1]][place] = m
        short = problem.shortfalls(problem.start)
        risk = {
            part: math.inf if part in short else problem.risk(cells, problem.k)
            for part, cells in alone.items()
        }
        self._places = sorted(
            problem.places, key=lambda p: (-risk[p[1]], p[1], -problem.prices[p[0]])
        )
        self._parts = np.array([part for _, part in self._places])
        self._firsts = np.flatnonzero(np.diff(self._parts, prepend=-1))
        self._needed = np.array(problem.k)[self._parts[self._firsts]]
        self._groups: dict[int, Group] = {}
        self._most_rows = min(max(2**22 // len(self._places) ** 2, 1), 2048)
        self._rows = 1

    def _risks(self, counts: Counts, most_work: float) -> Floats:
        """Of the subsystems in the first columns; NaN where that is too much work."""
        width = counts.shape[1]
        if width not in self._groups:
            self._groups[width] = Group(self._places[:width], self._problem.k)
        group, firsts = self._groups[width], self._firsts[self._firsts < width]
        risks = np.full(len(counts), np.inf)
        able = (np.add.reduceat(counts, firsts, axis=1) >= self._needed[: len(firsts)]).all(axis=1)
        if able.any():
            rows = np.ascontiguousarray(counts[able])
            risks[able] = risks_of(group.chances(rows, self._problem.shapes_of(group), most_work))
        return risks

    def _least_spend(self, part: int, budget: int, bar: Score) -> int:
        """At least what a subsystem needs to reach the bar, even if the others never fail."""
        problem = self._problem
        k = [needed * (i == part) for i, needed in enumerate(problem.k)]
        system = VotingSeries._of(k, problem.system._types, problem.system._cells)
        places = [place for place in problem.places if place[1] == part]
        alone = replace(problem, system=system, places=places)
        search, least, most = Search(alone, self._deadline), 0, budget + 1
        # Amounts closer than this seldom differ in what they buy.
        resolution = max(min(problem.prices) // 16, 1)
        while most - least >= resolution:
            middle = min((least + most - 1) // 2, 2 * least)
            if (found := next(search.improvements(middle, bar), None)) is not None:
                most = alone.price_of(found)
            elif search.complete:
                least = middle + 1
            else:
                break
        return least

    def _reserves(self, budget: int, bar: Score) -> tuple[list[int], list[int]]:
        """For each place, what its subsystem needs, and what all later subsystems need."""
        parts = self._parts[self._firsts].tolist()
        needs, later, total = {parts[0]: 0}, {}, 0
        for part in reversed(parts):
            later[part] = total
            if part not in needs:
                affordable = total <= budget and time.monotonic() < self._deadline
                needs[part] = self._least_spend(part, budget - total, bar) if affordable else 0
            total += needs[part]
        return [needs[part] for _, part in self._places], [later[part] for _, part in self._places]

    def _children(
        self, nodes: Nodes, depth: int, price: int, reserved: int
    ) -> Iterator[tuple[Nodes, int]]:
        """Batches of the ways to fill one more place. The last place takes all that it can."""
        counts, left = nodes
        most = np.minimum((left - reserved) // price, _MOST_COPIES).astype(np.int64)
        ways = most + 1 if depth + 1 < len(self._places) else np.ones_like(most)
        ends, done = np.cumsum(ways), 0
        while done < ends[-1]:
            numbers = np.arange(done, min(done + self._rows, ends[-1]))
            parents = np.searchsorted(ends, numbers, side="right")
            added = most[parents] - (numbers - ends[parents] + ways[parents])
            children = counts[parents]
            children[:, depth] += added
            done += len(numbers)
            yield (children, left[parents] - added.astype(left.dtype) * price), depth + 1

    def _bounds(self, hopes: Counts, depth: int, final: NDArray[np.bool_]) -> Floats:
        risks = np.empty(len(hopes))
        risks[final] = self._risks(hopes[final], MOST_WORK)
        risks[~final] = self._risks(hopes[~final], _BOUND_WORK)
        begun = int(np.flatnonzero(self._parts == self._parts[depth - 1])[-1]) + 1
        if (costly := np.isnan(risks) & ~final).any():
            risks[costly] = np.nan_to_num(self._risks(hopes[costly, :begun], _BOUND_WORK), nan=0.0)
        return risks

    def _cells(self, row: Counts) -> Cells:
        return {place: m for place, m in zip(self._places, row.tolist(), strict=True) if m}

    def improvements(self, budget: int, bar: Score, bar_cost: float = math.inf) -> Iterator[Cells]:
        """Allocations within the budget, each better than the bar and than the one before.

        Better is more reliable, or as reliable and cheaper. The bar must be above 0.
        """
        problem = self._problem
        amounts = np.int64 if max(budget, *problem.prices) < 2**61 else object
        prices = np.array([problem.prices[kind] for kind, _ in self._places], amounts)
        self.complete &= bool(budget // min(prices) <= _MOST_COPIES)
        needs, later = self._reserves(budget, bar)
        if later[0] > budget:
            return
        own = np.array(needs, amounts)
        root = np.array([[problem.start.get(place, 0) for place in self._places]], np.int64)
        stack = [self._children((root, np.array([budget], amounts)), 0, prices[0], later[0])]
        while stack:
            if (started := time.monotonic()) >= self._deadline:
                self.complete = False
                return
            if (batch := next(stack[-1], None)) is None:
                stack.pop()
                continue
            (counts, left), depth = batch
            returned = own[depth:] * (self._parts[depth:] != self._parts[depth - 1])
            free = (left - later[depth - 1])[:, None] + returned
            spare = np.minimum(free // prices[depth:], _MOST_COPIES).astype(np.int64)
            hopes, final = counts.copy(), ~spare.any(axis=1)
            hopes[:, depth:] += spare
            risks = self._bounds(hopes, depth, final)
            self.complete &= not np.isnan(risks).any()
            # Batches grow only while they are quick, so that the deadline is kept.
            each = (time.monotonic() - started) / len(counts) + 1e-9
            self._rows = max(min(int(_BATCH_SECONDS / each), 2 * self._rows, self._most_rows), 1)

            alive = risks <= surely_worse_than(bar.risk)
            for row in np.argsort(risks)[: np.count_nonzero(alive)].tolist():
                risk = float(risks[row])
                if risk > surely_worse_than(bar.risk):
                    alive[row] = False
                elif final[row] or bar.risk <= surely_worse_than(risk):
                    if time.monotonic() >= self._deadline:
                        self.complete = False
                        return
                    cells = self._cells(hopes[row])
                    score = problem.score(cells, risk)
                    verdict = score.compare(bar)
                    alive[row] = verdict >= 0
                    if final[row] and (verdict, bar_cost) > (0, cost := problem.cost_of(cells)):
                        bar, bar_cost = score, cost
                        yield cells
            if (alive := alive & ~final).any():
                stack.append(
                    self._children((counts[alive], left[alive]), depth, prices[depth], later[depth])
                )

    def best_within(self, budget: int, cells: Cells) -> Iterator[Cells]:
        """Ever better allocations than a good one, up to the best."""
        return self.improvements(budget, self._problem.score(cells), self._problem.cost_of(cells))

    def cheapest_meeting(self, target: Score, cells: Cells) -> Iterator[Cells]:
        """Ever cheaper allocations than one that meets the target; at the least cost, ever better."""
        while price := self._problem.price_of(cells):
            cheaper = next(self.improvements(price - 1, target), None)
            if cheaper is None:
                yield from self.best_within(price, cells)
                return
            yield (cells := cheaper)
