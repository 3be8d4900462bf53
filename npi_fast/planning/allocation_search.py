"""Where to add components to subsystems: greedy marginal analysis, and then branch and bound.

A "place" is a (type, subsystem) pair, `cells` their counts, a "hazard" -log(lower probability).
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cmp_to_key, partial
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.planning import allocation_problem
from npi_fast.planning.allocation_problem import AllocationProblem, Cells, surely_worse_than
from npi_fast.planning.search import Deadline, Incumbent, Score
from npi_fast.systems.subsystems import MOST_WORK, Counts, LinkedSubsystems, Place, linked_places

Members = tuple[Place, ...]  # the occupied places of a group: subsystems linked by shared types
Joined = tuple[Members, ...]  # the one or two groups that a further component would belong to
Nodes = tuple[Counts, NDArray[Any], int]  # rows of counts, what each has left to spend, their depth

MOST_PLACES = 1000  # beyond this, no branch and bound of useful depth would end
_BOUND_WORK = 1e7  # a bound that costs more is not worth having
_MOST_COPIES = 10**5  # at one place; only a target, with very unequal costs, can afford more
_BATCH_SECONDS = 0.05  # between looks at the deadline


class Move(NamedTuple):
    """A greedy step: components added to a subsystem, and the resulting -log(lower probability)."""

    place: Place
    copies: int
    hazard: float


class _Candidate(NamedTuple):
    """A (type, subsystem) pair for the next component, with bounds on its gain in reliability."""

    least_gain: float  # the relative rise in the lower probability for a unit of price
    most_gain: float
    place: Place
    hazard: float  # of the groups that the component joins, with it added
    batch: "_CandidateBatch"


class _CandidateBatch:
    """Computes the gain in reliability from one more component at each of several `places`."""

    def __init__(self, problem: AllocationProblem, joined: Joined, places: list[Place]) -> None:
        # The places, (type, subsystem) pairs, are batched because they affect the same subsystems.
        self.joined, self.places, self._problem = joined, places, problem
        self._occupied = [place for members in joined for place in members]
        column = {place: i for i, place in enumerate(dict.fromkeys(self._occupied + places))}
        self._group = LinkedSubsystems([*column], problem.k)
        self._shapes = problem.shapes_of(self._group)
        self._added = np.zeros((len(places), len(column)), np.int64)
        self._added[range(len(places)), [column[place] for place in places]] = 1
        self.candidates: list[_Candidate] = []  # empty while they are out of date
        self._exact_gains: dict[Place, mpq | None] = {}

    def evaluate(self, cells: Cells, before: float) -> None:
        """Store each possible addition's gain; `before` is -log(lower probability) without it."""
        counts = self._added + np.array([cells.get(p, 0) for p in self._group.places], np.int64)
        chances = self._group.chances(counts, self._shapes, MOST_WORK).tolist()
        error = allocation_problem.TOLERANCE * before + allocation_problem.LEAST_HAZARD
        self._exact_gains.clear()
        for place, (works, fails) in zip(self.places, chances, strict=True):
            if math.isnan(works):
                self._group.check_size(counts[self.places.index(place)].tolist())
            after = -math.log1p(-fails) if fails < 0.5 else -math.log(works) if works else math.inf
            least, most, scale = 0.0, math.inf, 1 / self._problem.prices[place[0]]
            if before < allocation_problem.GREATEST_HAZARD:
                least, most = math.expm1(before - after - error), math.expm1(before - after + error)
            self.candidates.append(_Candidate(least * scale, most * scale, place, after, self))

    def exact_gain(self, cells: Cells, place: Place) -> mpq | None:
        """One more component's relative rise in lower probability per price; None if too slow."""
        if place not in self._exact_gains:
            own = {member: cells[member] for member in self._occupied}
            before = self._problem.exact_failure(own)
            after = self._problem.exact_failure(own | {place: own.get(place, 0) + 1})
            price = self._problem.prices[place[0]]
            gain = ((1 - after) / (1 - before) - 1) / price if before and after else None
            self._exact_gains[place] = gain
        return self._exact_gains[place]


class _MarginalAnalysis:
    """The gain from one more component of each type in each subsystem, updated incrementally."""

    def __init__(self, problem: AllocationProblem, cells: Cells) -> None:
        self._problem, self._cells = problem, cells
        self._batches: dict[Joined, _CandidateBatch] = {}
        self._hazards: dict[Members, float] = {}
        self._regroup()

    def _regroup(self) -> None:
        """Group subsystems that share types; batch possible additions by the groups they affect."""
        groups = [tuple(places) for places in linked_places(sorted(self._cells))]
        self._hazards = {group: self._hazards.get(group) or self._hazard(group) for group in groups}
        of_type = {t: i for i, group in enumerate(groups) for t, _ in group}
        of_subsystem = {j: i for i, group in enumerate(groups) for _, j in group}
        joining = defaultdict(list)
        for t, j in self._problem.places:
            joining[frozenset((of_subsystem[j], of_type.get(t, of_subsystem[j])))].append((t, j))
        known, self._batches = self._batches, {}
        for numbers, places in joining.items():
            joined = tuple(groups[i] for i in sorted(numbers))
            batch = known.get(joined)
            if batch is None or batch.places != places:
                batch = _CandidateBatch(self._problem, joined, places)
            self._batches[joined] = batch

    def _hazard(self, group: Members) -> float:
        return self._problem.hazard({place: self._cells[place] for place in group}, self._problem.k)

    def best(self, budget: float, hurry: bool) -> _Candidate | None:
        """The affordable addition with most gain per price. `hurry` skips exact tie-breaking."""
        prices, rivals, floor = self._problem.prices, [], -math.inf
        for batch in self._batches.values():
            if not batch.candidates:
                batch.evaluate(self._cells, sum(self._hazards[group] for group in batch.joined))
            for candidate in batch.candidates:
                if candidate.most_gain >= floor and prices[candidate.place[0]] <= budget:
                    floor = max(floor, candidate.least_gain)
                    rivals.append(candidate)
        rivals = [rival for rival in rivals if rival.most_gain >= floor]
        rivals.sort(key=lambda rival: (self._problem.costs[rival.place[0]], rival.place[::-1]))
        if len(rivals) > 1 and not hurry:
            gains = [rival.batch.exact_gain(self._cells, rival.place) for rival in rivals]
            if all(gain is not None for gain in gains):
                return rivals[gains.index(max(gains))]  # type: ignore[type-var]
        return max(rivals, key=lambda rival: rival.least_gain, default=None)

    def add(self, candidate: _Candidate, copies: int) -> float:
        """Add `copies` of the chosen component; return the system's new -log(lower probability)."""
        before = self._cells.get(candidate.place, 0)
        self._cells[candidate.place] = before + copies
        if not before:
            self._regroup()
        else:
            (group,) = candidate.batch.joined
            self._hazards[group] = candidate.hazard if copies == 1 else self._hazard(group)
            for batch in self._batches.values():
                if group in batch.joined:
                    batch.candidates = []
        return math.fsum(self._hazards.values())


def _place_for_shortfall(problem: AllocationProblem, cells: Cells, budget: float) -> Place | None:
    """The cheapest (type, subsystem) to add to the first subsystem with under k components."""
    lacking = problem.shortfalls(cells)
    first = min(lacking)
    places = [(t, j) for t, j in problem.places if j == first and problem.prices[t] <= budget]
    least = min((problem.prices[t] for t, _ in places), default=0)
    places = [(t, j) for t, j in places if problem.prices[t] == least]
    places.sort(key=lambda place: problem.costs[place[0]])
    k = [needed - lacking.get(j, 0) + (j == first) for j, needed in enumerate(problem.k)]
    # Only the step that ends the last shortfall sets a lower probability, worth exact arithmetic.
    is_last = sum(lacking.values()) == 1

    def score(place: Place) -> Score:
        grown = cells | {place: cells.get(place, 0) + 1}
        exact = partial(problem.exact_failure, grown) if is_last else lambda: None
        return allocation_problem.hazard_score(problem.hazard(grown, k), exact)

    return min(places, key=lambda place: cmp_to_key(problem.rank)(score(place)), default=None)


def greedy_moves(
    problem: AllocationProblem, budget: float, target: Score | None, deadline: Deadline
) -> Iterator[Move]:
    """Add the component with the best gain for its price, until the budget or the target is met.

    Past the deadline each move adds many components, so that the rest takes few moves. A tie goes
    to the type of lower cost, and then to the earlier subsystem and type.
    """
    cells, added, limit = dict(problem.start), 0, allocation_problem.MOST_ADDED
    hazard, analysis = problem.score(cells).estimate, None
    while target is None or not problem.meets(problem.score(cells, hazard), target):
        if target is not None and added >= limit:
            raise TooLargeError(
                f"the target is out of reach: {limit:,} extra components, the limit, still leave "
                f"an upper failure probability of {-math.expm1(-hazard):.3g}. More tests would help"
            )
        if analysis is None and problem.shortfalls(cells):
            if (place := _place_for_shortfall(problem, cells, budget)) is None:
                break
            cells[place] = cells.get(place, 0) + 1
            copies, hazard = 1, problem.score(cells).estimate
        else:
            analysis, hurry = analysis or _MarginalAnalysis(problem, cells), deadline.has_passed()
            if (chosen := analysis.best(budget, hurry)) is None:
                break
            place, copies = chosen.place, min(1 + added // 4, limit - added) if hurry else 1
            if copies * problem.prices[place[0]] > budget:
                copies = int(budget // problem.prices[place[0]])
            hazard = analysis.add(chosen, copies)
        yield Move(place, copies, hazard)
        budget, added = budget - copies * problem.prices[place[0]], added + copies
        if budget < min(problem.prices):
            break


def greedy_is_optimal(problem: AllocationProblem, moves: Sequence[Move]) -> bool:
    """Whether greedy moves need no search to prove them optimal.

    That takes equal prices, and either one move or a type of its own for each subsystem.
    """
    if not moves:
        return True
    types, subsystems = map(set, zip(*problem.places, strict=True))
    if any(move.copies > 1 for move in moves) or len({problem.prices[t] for t in types}) > 1:
        return False
    return len(moves) == 1 or len(types) == len(subsystems) == len(problem.places)


class AllocationSearch:
    """Branch and bound over the count of each (type, subsystem) pair, the weakest subsystem first.

    A further component never lowers the lower probability, so a partial allocation can do no better
    than if every undecided pair got all that is left of the budget. Leaving a subsystem out of the
    series is a valid relaxation as well; so each subsystem alone must reach the probability sought,
    and what that costs is reserved from what the others may spend.
    """

    def __init__(self, problem: AllocationProblem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self._is_exhaustive = True  # until an allocation is too large to solve
        alone: dict[int, Cells] = {j: {} for _, j in problem.places}
        for place, m in problem.start.items():
            alone[place[1]][place] = m
        short = problem.shortfalls(problem.start)
        hazard = {j: math.inf if j in short else problem.hazard(alone[j], problem.k) for j in alone}
        places = sorted(problem.places, key=lambda p: (-hazard[p[1]], p[1], -problem.prices[p[0]]))
        self._places, self._subsystems = places, np.array([j for _, j in places])
        self._firsts = np.flatnonzero(np.diff(self._subsystems, prepend=-1))  # of each subsystem
        self._needed = np.array(problem.k)[self._subsystems[self._firsts]]
        self._group_of = cache(lambda width: LinkedSubsystems(places[:width], problem.k))
        self._rows, self._most_rows = 1, min(max(2**22 // len(self._places) ** 2, 1), 2048)

    def solve(self, incumbent: Incumbent[Cells], budget: int) -> None:
        """Improve a feasible incumbent to the optimum for its target, or else for the budget."""
        if incumbent.target:
            while incumbent.cost and self._explore(incumbent, incumbent.cost - 1):
                pass
            budget, incumbent.target = incumbent.cost, None  # only reliability is left to gain
        incumbent.hold(incumbent.solution, self._problem.score(incumbent.solution))
        self._explore(incumbent, budget)
        incumbent.is_optimal = self._is_exhaustive

    def _explore(self, incumbent: Incumbent[Cells], budget: int) -> bool:
        """Try every allocation within the budget that could beat the incumbent, and keep the best.

        With a target, stop at the first improvement, and return True. The target, or else the
        incumbent, must have a lower probability above 0.
        """
        problem, cutoff = self._problem, incumbent.target or incumbent.score
        dtype = np.int64 if max(budget, *problem.prices) < 2**61 else object
        prices = np.array([problem.prices[t] for t, _ in self._places], dtype)
        self._is_exhaustive &= bool(budget // min(prices) <= _MOST_COPIES)
        needs, later = self._reserves(budget, cutoff)
        if later[0] > budget:
            return False
        own = np.array(needs, dtype)
        root = np.array([[problem.start.get(place, 0) for place in self._places]], np.int64)
        stack = [self._children((root, np.array([budget], dtype), 0), prices[0], later[0])]
        while stack:
            self._deadline.check()
            started = time.monotonic()
            if (batch := next(stack[-1], None)) is None:
                stack.pop()
                continue
            # The relaxation gives each undecided place all that other subsystems do not need.
            counts, left, depth = batch
            released = own[depth:] * (self._subsystems[depth:] != self._subsystems[depth - 1])
            free = (left - later[depth - 1])[:, None] + released
            spare = np.minimum(free // prices[depth:], _MOST_COPIES).astype(np.int64)
            relaxed, is_leaf = counts.copy(), ~spare.any(axis=1)
            relaxed[:, depth:] += spare
            bounds = self._lower_bounds(relaxed, depth, is_leaf)
            self._is_exhaustive &= not np.isnan(bounds).any()
            # Batches grow only while they are quick, so that the deadline is kept.
            each = (time.monotonic() - started) / len(counts) + 1e-9
            self._rows = max(min(int(_BATCH_SECONDS / each), 2 * self._rows, self._most_rows), 1)

            alive = bounds <= surely_worse_than(cutoff.estimate)
            for row in np.argsort(bounds)[: np.count_nonzero(alive)].tolist():
                bound = float(bounds[row])
                if bound > surely_worse_than(cutoff.estimate):
                    alive[row] = False
                elif is_leaf[row] or cutoff.estimate <= surely_worse_than(bound):
                    self._deadline.check()
                    filled = zip(self._places, relaxed[row].tolist(), strict=True)
                    cells = {place: m for place, m in filled if m}
                    if not is_leaf[row]:
                        alive[row] = problem.meets(problem.score(cells, bound), cutoff)
                    elif incumbent.offer(cells, bound):
                        if incumbent.target:
                            return True
                        cutoff = incumbent.score
            if (alive := alive & ~is_leaf).any():
                parents = counts[alive], left[alive], depth
                stack.append(self._children(parents, prices[depth], later[depth]))
        return False

    def _children(self, nodes: Nodes, price: int, reserved: int) -> Iterator[Nodes]:
        """Extend partial allocations by each affordable count of the next (type, subsystem)."""
        counts, left, depth = nodes
        most = np.minimum((left - reserved) // price, _MOST_COPIES).astype(np.int64)
        # The last place takes all that it can.
        choices = most + 1 if depth + 1 < len(self._places) else np.ones_like(most)
        ends, done = np.cumsum(choices), 0
        while done < ends[-1]:
            numbers = np.arange(done, min(done + self._rows, ends[-1]))
            parents = np.searchsorted(ends, numbers, side="right")
            added = most[parents] - (numbers - ends[parents] + choices[parents])
            children = counts[parents]
            children[:, depth] += added
            done += len(numbers)
            yield children, left[parents] - added.astype(left.dtype) * price, depth + 1

    def _lower_bounds(self, relaxed: Counts, depth: int, is_leaf: NDArray[np.bool_]) -> Floats:
        """A lower bound on -log(lower probability) for each partial allocation, for pruning.

        `relaxed` has the first `depth` component counts as decided, and the rest at the most that
        is affordable. A complete allocation (`is_leaf`) that is too slow to evaluate gets NaN.
        """
        bounds = np.empty(len(relaxed))
        bounds[is_leaf] = self._hazards(relaxed[is_leaf], MOST_WORK)
        bounds[~is_leaf] = self._hazards(relaxed[~is_leaf], _BOUND_WORK)
        if (costly := np.isnan(bounds) & ~is_leaf).any():  # then only the subsystems already begun
            begun = int(np.flatnonzero(self._subsystems == self._subsystems[depth - 1])[-1]) + 1
            bounds[costly] = np.nan_to_num(self._hazards(relaxed[costly, :begun], _BOUND_WORK))
        return bounds

    def _hazards(self, counts: Counts, most_work: float) -> Floats:
        """-log(lower probability) of each allocation in `counts`; NaN if too costly to compute."""
        width = counts.shape[1]
        hazards, firsts = np.full(len(counts), np.inf), self._firsts[self._firsts < width]
        able = (np.add.reduceat(counts, firsts, axis=1) >= self._needed[: len(firsts)]).all(axis=1)
        if able.any():
            rows = np.ascontiguousarray(counts[able])
            hazards[able] = self._problem.hazards(self._group_of(width), rows, most_work)
        return hazards

    def _reserves(self, budget: int, cutoff: Score) -> tuple[list[int], list[int]]:
        """Lower bounds on what subsystems must spend for the system to be as reliable as `cutoff`.

        Both lists have an entry per (type, subsystem) pair. One is that subsystem's bound (taken as
        0 for the subsystem searched first); the other is the total for those searched after it.
        """
        order = self._subsystems[self._firsts].tolist()
        needs, later, total = {order[0]: 0}, {}, 0
        for j in reversed(order):
            later[j] = total
            if j not in needs:
                needs[j] = self._least_spend(j, budget - total, cutoff) if total <= budget else 0
            total += needs[j]
        return [needs[j] for _, j in self._places], [later[j] for _, j in self._places]

    def _least_spend(self, j: int, budget: int, cutoff: Score) -> int:
        """A lower bound on the cost of making subsystem j, alone, as reliable as `cutoff`."""
        problem = self._problem
        k = [needed * (i == j) for i, needed in enumerate(problem.k)]
        alone = replace(problem, k=k, costs=problem.prices)
        search, least, most = AllocationSearch(alone, self._deadline), 0, budget + 1
        # Amounts closer than this seldom differ in what they buy.
        resolution = max(min(problem.prices) // 16, 1)
        while most - least >= resolution:
            middle = min((least + most - 1) // 2, 2 * least)
            if search._explore(found := Incumbent(alone, cutoff), middle):
                most = found.cost
            elif search._is_exhaustive:
                least = middle + 1
            else:
                break
        return least
