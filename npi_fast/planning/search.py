"""The best allocation, by branch and bound.

Places are decided one by one, the weakest subsystem first. A further component never lowers the
lower probability, so a partial allocation can do no better than if every undecided place got all
that is left of the budget. Leaving a subsystem out of the series is a valid bound as well; so each
subsystem must clear the bar on its own, and what that costs is held back from the others.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.planning.scores import Cells, Problem, Score, surely_worse_than
from npi_fast.systems.groups import MOST_WORK, Counts, Group, Place
from npi_fast.systems.series import VotingSeries, risks_of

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
