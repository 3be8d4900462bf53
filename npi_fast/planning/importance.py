"""Which components, or which types, matter most.

How much each component, or each type, matters.
"""

from collections.abc import Hashable, Sequence
from typing import Any, Generic, Literal, NamedTuple

import numpy as np

from npi_fast.arrays.batches import boxes
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.core.arguments import as_flag, listing, show
from npi_fast.core.results import Value
from npi_fast.errors import TooLargeError, warn
from npi_fast.planning.importance_methods import Cases, ComponentPass, ForcedTypes, Method
from npi_fast.systems.base import BLOCK_VALUES, System, check_system
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.inputs import Tests
from npi_fast.systems.trees import FaultTree
from npi_fast.systems.type_data import TypeData

_FORCED_FOR_A_PASS = 16  # so many types, forced one by one, take as long as a pass for all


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


def _by_component(system: System, data: TypeData, kinds: set[int]) -> list[Method]:
    assert isinstance(system, SystemOfComponents)
    places = [place for place, kind in enumerate(system._kinds) if kind in kinds]
    return [ComponentPass(system, data, places, places)] if places else []


def _by_type(system: System, data: TypeData, kinds: set[int]) -> list[Method]:
    methods = list[Method]()
    if isinstance(system, SystemOfComponents):
        single = {kind for kind in kinds if system._totals[kind] == 1}
        if len(single) > _FORCED_FOR_A_PASS:
            alone = {kind: i for i, kind in enumerate(system._kinds) if kind in single}
            methods.append(ComponentPass(system, data, [*alone], [*alone.values()]))
            kinds = kinds - single
    if kinds:
        methods.append(ForcedTypes(system, data, sorted(kinds)))
    return methods


def _names(system: System, by: str) -> Sequence[Hashable]:
    if by == "type":
        return system._types
    if not isinstance(system, SystemOfComponents):
        raise ValueError(
            f'only a FaultTree and a Network name their components; a {type(system).__name__} takes by="type"'
        )
    return system._components


def _methods(system: System, data: TypeData, by: str) -> list[Method]:
    """One diagram for all parts, if it fits.

    Otherwise constants simplify a tree. Each of them needs one more diagram, in which it is free.
    """

    def methods(system: System, kinds: set[int]) -> list[Method]:
        system._check_tested(data.known)
        return (_by_type if by == "type" else _by_component)(system, data, kinds)

    kinds = {*range(len(data.known))}
    try:
        return methods(system, kinds)
    except TooLargeError:
        if not (isinstance(system, FaultTree) and (constants := data.constants())):
            raise
    found = methods(system._with_constants(constants), kinds - {kind for kind, _ in constants})
    for kind, fails in sorted(constants):
        try:
            found += methods(system._with_constants(constants - {(kind, fails)}), {kind})
        except TooLargeError as error:
            raise TooLargeError(
                f"the importance of {show(system._types[kind])} needs the part of the tree that "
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
    exact, (data, of_times) = as_flag("exact", exact), system._cases(tests, t)
    names, methods = _names(system, by), _methods(system, data, by)
    values = allocate(
        (len(names), 4, *data.shape), object if exact else np.float64, "split the sweep"
    )
    doubtful = np.zeros(len(names), bool)
    for box in boxes(data.shape, max(BLOCK_VALUES // max(len(names), len(data.known)), 1)):
        cases = Cases(data, box, system._type_sizes())
        block = values[(slice(None), slice(None), *box)]
        for method in methods:
            with np.errstate(under="ignore"):
                found, places = method.measures(cases, exact), method.places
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
