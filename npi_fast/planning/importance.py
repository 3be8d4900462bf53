"""Birnbaum importance and criticality: how much each component, or each type, matters.

Making a component or type perfect lowers the system's failure probability by its "risk reduction".
Its Birnbaum importance is the rise in that probability when it goes from perfect to failed.
Differences that lose too many digits in floats are recomputed in multiprecision.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any, Generic, Literal, NamedTuple

import numpy as np
from gmpy2 import mpq, mpz
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, boxes, even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.core.arguments import Index, as_flag, listing, show
from npi_fast.core.results import Value
from npi_fast.errors import TooLargeError, warn
from npi_fast.exact.systems import Urn
from npi_fast.systems import components_of, type_names, type_sizes
from npi_fast.systems.base import System, check_monotone, check_system, data_at
from npi_fast.systems.bdd.evaluation import LONG_BITS
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.evaluators import BLOCK_VALUES, evaluator_for, probabilities
from npi_fast.systems.inputs import Tests
from npi_fast.systems.trees import FaultTree, with_constants
from npi_fast.systems.type_data import LifetimesByType, TypeData, UrnBatch
from npi_kernels.systems.cofactors import FAILS, WORKS

Differences = tuple[Any, list[tuple[Any, Any]]]  # failure, and each part's Birnbaum and reduction

_TYPES_FOR_A_PASS = 16  # so many types, fixed one by one, take as long as a pass for all
_MOST_LOSS = 3e-13  # of a difference, to cancellation: a third of the error promised
_FLOAT_ERROR = 1e-14  # of a system's probability; a difference may then lose a factor of 30
_SMALLEST = 1e-300  # no digits are promised below this
_EXTRA_BITS = 2048  # at first, for a probability that underflows: down to 1e-616
_NOISY_BITS = 40  # of a long float, for the errors of up to 2^40 roundings
_FIXED_URNS = (1, 0), (0, 1)  # of a type that is perfect, and of one that has failed


class Importance(NamedTuple, Generic[Value]):
    """How much a component or a type matters to the upper probability that the system fails.

    Attributes
    ----------
    if_perfect, if_failed : float, ndarray or mpq
        That probability if the part cannot fail, and if it has failed.
    birnbaum : float, ndarray or mpq
        `if_failed` less `if_perfect`.
    criticality : float, ndarray or mpq
        The share of that probability which goes if the part cannot fail.

    Examples
    --------
    >>> tree = npi.FaultTree({"top": ("and", ["a", "b"])})
    >>> npi.importance(tree, {"a": (3, 3), "b": (1, 1)})["a"]
    Importance(if_perfect=0.0, if_failed=0.5, birnbaum=0.5, criticality=1.0)
    """

    if_perfect: Value
    if_failed: Value
    birnbaum: Value
    criticality: Value


class _CaseBlock:
    """A batch of test data sets, as the parameters of each type's distribution of failures."""

    def __init__(self, data: TypeData, box: Box) -> None:
        self._data, self._box, self.batch = data, box, data.batch((False,), box)

    @cached_property
    def indices(self) -> list[Index]:
        return [*product(*(range(piece.start, piece.stop) for piece in self._box))]

    @cached_property
    def double_doubles(self) -> Floats:
        return self._data.double_doubles(self.batch, self._box)


class _Measures:
    """Importance results by data set and component or type; `doubtful` marks inaccurate ones."""

    def __init__(self, cases: int, parts: int, exact: bool) -> None:
        self._number = mpq if exact else float
        self.values: NDArray[Any] = np.zeros((4, cases, parts), object if exact else np.float64)
        self.doubtful = np.ones((cases, parts), bool)

    def put(self, where: Any, failure: Floats, measures: Any, errors: Any) -> None:
        """Store `measures` computed in floats: if_perfect, if_failed, Birnbaum and risk reduction.

        `errors` bounds the errors of the last two; where one is too large, the entry is doubtful.
        """
        perfect, failed, birnbaum, reduction = measures
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where(reduction == 0, 0.0, np.minimum(reduction / failure, 1.0))
        for values, found in zip(self.values, (perfect, failed, birnbaum, share), strict=True):
            values[where] = found
        allowed = _MOST_LOSS * np.maximum(np.abs(measures[2:]), _SMALLEST)
        self.doubtful[where] = (errors > allowed).any(axis=0)

    def settle(self, case: int, parts: Iterable[int], differences: Differences) -> None:
        """Store accurate importances for data set `case`, for the components or types `parts`."""
        number, (failure, pairs) = self._number, differences
        for part, (birnbaum, reduction) in zip(parts, pairs, strict=True):
            perfect = failure - reduction
            found = [number(x) for x in (perfect, perfect + birnbaum, birnbaum)]
            share = number(0)
            if reduction:
                share = number(reduction / failure) if failure else -math.inf
            self.values[:, case, part] = [x + 0 for x in (*found, share)]  # never -0.0
            self.doubtful[case, part] = False


class _Method(ABC):
    """Finds the importance of some components or types; `rows` are their indices in the result."""

    def __init__(self, system: System, data: TypeData, rows: list[int]) -> None:
        self._system, self._data, self._known, self.rows = system, data, data.known, rows

    @abstractmethod
    def _in_floats(self, found: _Measures, cases: _CaseBlock) -> Floats:
        """Store float importances in `found`; give each case's system failure probability."""

    @abstractmethod
    def _differences(
        self, urns: list[Urn], parts: list[int], cases: int, extra_bits: int | None
    ) -> Differences:
        """(System failure probability, (Birnbaum importance, risk reduction) for each of `parts`).

        They are exact if `extra_bits` is None, and otherwise multiprecision with that many more.
        """

    def _in_long_floats(self, index: Index, parts: list[int], underflows: bool) -> Differences:
        """The system's failure probability and importances for one data set, in multiprecision.

        Each component or type in `parts` gets a pair: (Birnbaum importance, risk reduction).
        """
        extra_bits = _EXTRA_BITS * underflows
        while True:
            urns = self._data.urns(False, index, type_sizes(self._system), LONG_BITS + extra_bits)
            failure, pairs = self._differences(urns, parts, 1, extra_bits)
            if not underflows or failure * (mpz(1) << extra_bits) > 1:
                noise = mpq(1, mpz(1) << LONG_BITS - _NOISY_BITS + extra_bits)
                return failure, [(x * (abs(x) > noise), y * (abs(y) > noise)) for x, y in pairs]
            extra_bits *= 4

    def measures(self, cases: _CaseBlock, exact: bool) -> _Measures:
        found, data = _Measures(len(cases.batch.a), len(self.rows), exact), self._data
        if exact:
            parts, count = [*range(len(self.rows))], math.prod(data.shape)
            for case, index in enumerate(cases.indices):
                urns = data.urns(False, index, type_sizes(self._system))
                found.settle(case, parts, self._differences(urns, parts, count, None))
            return found
        is_tiny = self._in_floats(found, cases) < _SMALLEST
        for case in np.flatnonzero(found.doubtful.any(axis=1) | is_tiny).tolist():
            index, underflows = cases.indices[case], False
            if is_tiny[case]:
                evaluator = evaluator_for(self._system, self._known)
                underflows = not evaluator.certain_outcomes(data.urns(False, index))[1]
            if underflows:  # criticality is a ratio, so it has digits where its terms have none
                found.values[-1, case], found.doubtful[case] = np.nan, True
            if parts := np.flatnonzero(found.doubtful[case]).tolist():
                with suppress(TooLargeError):
                    found.settle(case, parts, self._in_long_floats(index, parts, underflows))
        return found


class _ByComponent(_Method):
    """The importance of many components at once, by one pass up the system's BDD and one down."""

    def __init__(self, system: System, data: TypeData, components: dict[int, int]) -> None:
        """`components` maps each index in the result to the index of the component measured."""
        super().__init__(system, data, [*components])
        evaluator = evaluator_for(system, data.known, 1, data.with_lifetimes, needs_bdd=True)
        cofactors = evaluator.cofactors(by_component=True)
        assert cofactors
        self._cofactors, self._components = cofactors, [*components.values()]

    def _in_floats(self, found: _Measures, cases: _CaseBlock) -> Floats:
        urns, lifetimes = cases.double_doubles, cases.batch.lifetimes
        failure, measures, errors = self._cofactors.in_floats(self._components, urns, lifetimes)
        found.put(..., failure[:, None], measures, errors)
        return failure

    def _differences(
        self, urns: list[Urn], parts: list[int], cases: int, extra_bits: int | None
    ) -> Differences:
        components = [self._components[part] for part in parts]
        return self._cofactors.in_rationals(components, urns, cases, extra_bits)


def _difference(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The failure probability of `one` less that of `other`, and the scale of its rounding error.

    Each input holds the probabilities of working and of failing, as double-doubles.
    """
    # Either pair of probabilities gives the difference; the smaller pair loses fewer digits.
    fails, works = (one[..., column] + other[..., column] for column in (FAILS, WORKS))
    by_failing = (one - other)[..., FAILS : FAILS + 2]  # the high part, and the low
    by_working = (other - one)[..., WORKS : WORKS + 2]
    high, low = np.where(fails <= works, by_failing.T, by_working.T)
    return high + low, np.minimum(fails, works)


class _ByType(_Method):
    """The importance of whole types, by evaluating the system with each one perfect, and failed."""

    def __init__(self, system: System, data: TypeData, types: list[int]) -> None:
        super().__init__(system, data, types)
        self._types, self._errors = np.array(types, np.int64), np.zeros(len(data.known))
        self._cofactors = evaluator_for(system, data.known, 1, data.with_lifetimes).cofactors()
        if self._cofactors:
            np.maximum.at(self._errors, self._cofactors.types, self._cofactors.errors)

    def _in_doubles(self, urns: Floats, lifetimes: LifetimesByType) -> Floats:
        """The system's probabilities of working and of failing, with a row for each data set."""
        found = np.zeros((len(urns), 4))  # laid out as two double-doubles, whose low halves stay 0
        batch = UrnBatch(urns[..., WORKS], urns[..., FAILS], self._known, lifetimes)
        found[:, WORKS], found[:, FAILS] = probabilities(self._system, batch)
        return found

    def _in_floats(self, found: _Measures, cases: _CaseBlock) -> Floats:
        errors = np.full(len(self._known), _FLOAT_ERROR)  # relative, for each type
        failure = self._refine(found, cases, self._in_doubles, errors)
        if self._cofactors and found.doubtful.any():
            self._refine(found, cases, self._cofactors.double_doubles, self._errors)
        return failure

    def _refine(self, found: _Measures, cases: _CaseBlock, evaluate: Any, errors: Floats) -> Floats:
        """Recompute inaccurate importances in `found`; give each data set's failure probability."""
        own: Floats = evaluate(cases.double_doubles, cases.batch.lifetimes)
        doubtful = found.doubtful.nonzero()
        for piece in even_slices(len(doubtful[0]), max(BLOCK_VALUES // len(self._known), 1)):
            rows, parts = where = doubtful[0][piece], doubtful[1][piece]
            urns, types = np.stack([cases.double_doubles[rows]] * 2), self._types[parts]
            for side, (works, fails) in zip(urns, _FIXED_URNS, strict=True):
                side[np.arange(len(rows)), types] = works, 0, fails, 0
            lifetimes = {t: x.cofactors(rows, types == t) for t, x in cases.batch.lifetimes.items()}
            perfect, failed = np.split(evaluate(np.concatenate(urns), lifetimes), 2)
            birnbaum, birnbaum_terms = _difference(failed, perfect)
            reduction, reduction_terms = _difference(own[rows], perfect)
            never_fails = cases.batch.b[rows, types] == 0
            reduction[never_fails] = reduction_terms[never_fails] = 0.0
            measures = perfect[:, FAILS], failed[:, FAILS], birnbaum, reduction
            terms = np.array([birnbaum_terms, reduction_terms])
            found.put(where, own[rows, FAILS], measures, errors[types] * terms)
        return own[:, FAILS]

    def _differences(
        self, urns: list[Urn], parts: list[int], cases: int, extra_bits: int | None
    ) -> Differences:
        cases *= 1 + 2 * len(parts)

        def failure_with(urns: Sequence[Urn]) -> Any:
            if self._cofactors and extra_bits is not None:
                return self._cofactors.long_failure(urns, cases, extra_bits)
            return 1 - evaluator_for(self._system, self._known).exact(urns, cases)

        failure, pairs = failure_with(urns), []
        for t in self._types[parts].tolist():
            fixed = (Urn(a, b, urns[t].step) for a, b in _FIXED_URNS)
            perfect, failed = (failure_with([*urns[:t], urn, *urns[t + 1 :]]) for urn in fixed)
            pairs.append((failed - perfect, failure - perfect))
        return failure, pairs


def _methods_for(system: System, data: TypeData, by: str, types: set[int]) -> list[_Method]:
    """The calculators that between them give the importance of `types`, or of their components."""
    check_monotone(system, data.known)
    components: dict[int, int] = {}
    if isinstance(system, SystemOfComponents):
        each, sizes = [*enumerate(components_of(system)[1])], type_sizes(system)
        if by == "component":
            components, types = {i: i for i, t in each if t in types}, set()
        elif len(single := {t for t in types if sizes[t] == 1}) > _TYPES_FOR_A_PASS:
            components, types = {t: i for i, t in each if t in single}, types - single
    found: list[_Method] = [_ByComponent(system, data, components)] if components else []
    return [*found, _ByType(system, data, sorted(types))] if types else found


def _methods(system: System, data: TypeData, by: str) -> list[_Method]:
    """The importance calculators for all components, or all types: from one BDD, if that fits.

    Otherwise a fault tree is simplified by fixing the types that surely fail or work. Each of those
    then needs one more BDD, in which it is not fixed.
    """
    types = {*range(len(data.known))}
    try:
        return _methods_for(system, data, by, types)
    except TooLargeError:
        if not (isinstance(system, FaultTree) and (constants := data.constants())):
            raise
    free = types - {t for t, _ in constants}
    found = _methods_for(with_constants(system, constants), data, by, free)
    for t, fails in sorted(constants):
        try:
            found += _methods_for(with_constants(system, constants - {(t, fails)}), data, by, {t})
        except TooLargeError as error:
            raise TooLargeError(
                f"the importance of {show(type_names(system)[t])} needs the part of the tree that "
                f"its probability of {fails:d} switches off: {error}"
            ) from None
    return found


@within_memory
def importance(
    system: System,
    tests: Tests,
    by: Literal["component", "type"] = "component",
    *,
    exact: bool = False,
    t: Any = None,
) -> dict[Any, Importance[Any]]:
    """How much each component, or each type, matters to the upper probability of failing.

    Parameters
    ----------
    system : FaultTree, Network, VotingSeries or SurvivalSignature
    tests : mapping or DataFrame
        As for the system's `bounds`. Arrays broadcast.
    by : {"component", "type"}
        Only a `FaultTree` and a `Network` name their components. One that is taken as perfect, or
        as failed, leaves its type: it says nothing of the others.
    exact : bool
        Give `gmpy2.mpq` rationals. Floats have a relative error of at most 1e-12, the differences too.
    t : float or array_like, optional
        As for the system's `bounds`.

    Returns
    -------
    dict
        An `Importance` for each name, the greatest criticality first; for arrays, by its mean.

    Raises
    ------
    TooLargeError
        If the system is past a limit on states or work.

    Warns
    -----
    NPIWarning
        If a difference is so small that its digits would take more than the limit on work.

    Examples
    --------
    >>> gates = {"top": ("or", ["pumps", "power"]), "pumps": (2, ["p1", "p2", "p3"])}
    >>> tree = npi.FaultTree(gates, types={"pump": ["p1", "p2", "p3"]})
    >>> tests = {"pump": (20, 19), "power": npi.Known(failure=1e-4)}
    >>> {name: round(x.criticality, 3) for name, x in npi.importance(tree, tests).items()}
    {'p1': 0.621, 'p2': 0.621, 'p3': 0.621, 'power': 0.003}
    """
    check_system(system)
    if not isinstance(by, str) or by not in ("component", "type"):
        raise ValueError(f'by must be "component" or "type", not {show(by)}')
    exact, (data, of_times) = as_flag("exact", exact), data_at(system, tests, t)
    names: Sequence[Any] = type_names(system)
    if by == "component":
        if not isinstance(system, SystemOfComponents):
            advice = f'a {type(system).__name__} takes by="type"'
            raise ValueError(f"only a FaultTree and a Network name their components; {advice}")
        names = components_of(system)[0]
    methods, dtype = _methods(system, data, by), object if exact else np.float64
    values = allocate((len(names), 4, *data.shape), dtype, "split the sweep")
    doubtful = np.zeros(len(names), bool)
    for box in boxes(data.shape, max(BLOCK_VALUES // max(len(names), len(data.known)), 1)):
        cases, block = _CaseBlock(data, box), values[(slice(None), slice(None), *box)]
        for method in methods:
            with np.errstate(under="ignore"):
                found, places = method.measures(cases, exact), method.rows
            block[places] = np.moveaxis(found.values, 2, 0).reshape(len(places), *block.shape[1:])
            doubtful[places] |= found.doubtful.any(axis=0)
    if doubtful.any():
        warn(
            f"birnbaum and criticality are too small for all their digits within the limit on work, "
            f"for {listing([names[i] for i in np.flatnonzero(doubtful).tolist()])}"
        )
    values = values if of_times is None else values.take(of_times, axis=2)
    # Rounded, so that the last digit does not decide between parts that are alike.
    shares = np.nansum(values[:, 3].reshape(len(names), -1).astype(np.float64), axis=1)
    order = np.argsort([-float(f"{share:.11e}") for share in shares.tolist()], kind="stable")
    rows: Any = values if data.shape else values.tolist()
    return {names[i]: Importance(*rows[i]) for i in order.tolist()}
