"""The result columns of `npi bounds`, from the kernels or from exact mode."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import npi_fast
from npi_fast.cli.common import readable
from npi_fast.errors import TooLargeError
from npi_fast.files.writing.records import Batch
from npi_fast.progress import tracking
from npi_fast.results import BOUNDS, Bound

Cases = Mapping[str, Any]  # n, s, m and k, each a sequence
Values = Callable[[Bound, bool], list[Any]]  # (bound, log) -> one value for each case

_MOST_EXACT_COST = 4  # times the limit of one exact value: under a minute
_NAMES = {bound: name for name, bound in BOUNDS.items()}


def _rows(cases: Cases) -> list[tuple[int, ...]]:
    return list(zip(*(map(int, cases[name]) for name in "nsmk"), strict=True))


@dataclass
class BoundColumns:
    names: Sequence[str]
    log: bool
    as_text: bool  # for reading, not at full precision
    prior: tuple[float, float] | None = None  # given for --compare
    spent: float = 0.0  # on exact values so far

    @property
    def headings(self) -> list[str]:
        return [*self.names, *(("bayes", "plug_in") if self.prior else ())]

    def _column(self, values: Values, bound: Bound) -> list[Any]:
        """None where a value is undefined."""
        if not self.as_text:
            column = values(bound, self.log)
            is_whole = not math.isnan(sum(column))
            return column if is_whole else [None if math.isnan(x) else x for x in column]
        rests = values(bound._replace(failure=not bound.failure), True)
        show = (
            (lambda log, rest: readable.logarithm(log, rest == -math.inf))
            if self.log
            else readable.from_logs
        )
        pairs = zip(values(bound, True), rests, strict=True)
        return [None if math.isnan(log) else show(log, rest) for log, rest in pairs]

    def _with_comparisons(self, columns: Batch, cases: Cases) -> Batch:
        if self.prior is None:
            return columns
        from npi_fast.voting.comparisons import precise_probability

        def values(prior: Any, bound: Bound, log: bool) -> list[Any]:
            return list(
                precise_probability(
                    cases, prior, failure=bound.failure, log=log, strict=False
                ).tolist()
            )

        priors = {"bayes": self.prior, "plug_in": None}
        return {
            **columns,
            **{
                name: self._column(partial(values, prior), BOUNDS["lower"])
                for name, prior in priors.items()
            },
        }

    def _costs(self, rows: Sequence[tuple[int, ...]]) -> list[float]:
        from npi_fast.exact.rational import cost

        return [cost(n, s + BOUNDS[name].upper, m, k) for name in self.names for n, s, m, k in rows]

    def from_kernels(self, cases: Cases) -> Batch:
        def values(bound: Bound, log: bool) -> list[Any]:
            function = getattr(npi_fast, _NAMES[bound])
            return list(function(*(cases[name] for name in "nsmk"), log=log).tolist())

        columns = {name: self._column(values, BOUNDS[name]) for name in self.names}
        return self._with_comparisons(columns, cases)

    def from_few(self, cases: Cases) -> Batch:
        """A few small cases take less time in rationals than Numba takes to load."""
        from npi_fast.exact import precise, rational

        rows = _rows(cases)
        if max(self._costs(rows)) > rational.QUICK:
            return self.from_kernels(cases)

        def values(bound: Bound, log: bool) -> list[Any]:
            if log:
                logs = (precise.log_probabilities(n, s + bound.upper, m, k) for n, s, m, k in rows)
                return [float(pair[bound.failure]) for pair in logs]
            fractions = (getattr(npi_fast.exact, _NAMES[bound])(*row) for row in rows)
            return [int(value.numerator) / int(value.denominator) for value in fractions]

        columns = {name: self._column(values, BOUNDS[name]) for name in self.names}
        return self._with_comparisons(columns, cases)

    def as_fractions(self, cases: Cases) -> Batch:
        rows = _rows(cases)
        costs = self._costs(rows)
        if max(costs, default=0) > 1:  # refuse at once, with exact mode's own reason
            name, row = divmod(costs.index(max(costs)), len(rows))
            getattr(npi_fast.exact, self.names[name])(*rows[row])
        self.spent += sum(costs)
        if self.spent > _MOST_EXACT_COST:
            raise TooLargeError(
                f"these exact values would take minutes: their work is {self.spent:,.1f} times that "
                f"of the largest single one, and the limit is {_MOST_EXACT_COST}. Leave out --exact"
            )
        columns: dict[str, list[str]] = {name: [] for name in self.names}
        with tracking(None if sum(costs) > 0.05 else False, "Computing", len(costs)) as advance:
            for label, column in columns.items():
                for case in rows:
                    column.append(str(getattr(npi_fast.exact, label)(*case)))
                    advance(1)
        return self._with_comparisons(columns, cases)
