"""Systems of several component types: their structures, their types' data, and their evaluation.

Other packages read a system's structure by the functions here, which load no NumPy. They evaluate
it through `base.py` and `evaluators.py`, and never touch its private members.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from npi_fast.systems.base import System
    from npi_fast.systems.components import SystemOfComponents
    from npi_fast.systems.series import VotingSeries
    from npi_fast.systems.signatures import SurvivalSignature


def type_names(system: "System") -> tuple[str, ...]:
    """The names of a system's types. Elsewhere a type is its index among these."""
    return system._types


def type_sizes(system: "System") -> list[int]:
    """The number of components of each type, in the order of `type_names`."""
    return system._sizes


def components_of(system: "SystemOfComponents") -> tuple[list[Hashable], list[int]]:
    """The names of a fault tree's or a network's components, and the type of each."""
    return system._components, system._component_types


def cells_of(series: "VotingSeries") -> dict[tuple[int, int], int]:
    """The number of components for each (type, subsystem) that has any."""
    return series._cells


def exact_entries(signature: "SurvivalSignature") -> list[Any]:
    """A survival signature's table as rationals, flat in C order."""
    return signature._exact_entries
