"""Nonparametric predictive inference for the reliability of k-out-of-m systems.

n components were tested and s worked. These functions bound the probability that a system works
which needs k of m more.

>>> import npi_fast as npi
>>> low, high = npi.bounds(n=4, s=3, m=5, k=3)
>>> round(low, 3), round(high, 3)
(0.643, 0.881)
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from npi_fast.core import public_names as _public_names

if _TYPE_CHECKING:
    from npi_fast import exact, jit
    from npi_fast import plot as plot  # not in __all__: `import *` must not need matplotlib
    from npi_fast.confidence.buehler import buehler_lower, buehler_upper
    from npi_fast.confidence.support import profile_likelihood, support_limits
    from npi_fast.core.results import Bounds, SupportLimits
    from npi_fast.errors import (
        ArgumentTypeError,
        DamagedTableError,
        NPIWarning,
        StoreError,
        TableError,
        TooLargeError,
        UnfinishedTableError,
    )
    from npi_fast.files.reading.lifetimes.sheets import read_lifetimes
    from npi_fast.files.reading.systems.records import TestRecords, read_tests
    from npi_fast.files.reading.systems.signatures import read_signature
    from npi_fast.files.reading.systems.system_files import read_system
    from npi_fast.files.writing.exports import export_table
    from npi_fast.files.writing.signatures import write_signature
    from npi_fast.lifetimes.data import Lifetimes
    from npi_fast.planning.allocation import Allocation, allocate
    from npi_fast.planning.further_tests.plans import TestPlan, plan_tests
    from npi_fast.planning.importance import Importance, importance
    from npi_fast.planning.plans import Plan, plan
    from npi_fast.storage.reading import open_table
    from npi_fast.storage.stored import lookup
    from npi_fast.storage.verifying import VerifyReport, verify_table
    from npi_fast.storage.writing import WriteReport, write_table
    from npi_fast.systems.known import Known
    from npi_fast.systems.life import life
    from npi_fast.systems.networks import Network
    from npi_fast.systems.sampling.estimates import Estimate, estimate
    from npi_fast.systems.series import VotingSeries
    from npi_fast.systems.signatures import SurvivalSignature
    from npi_fast.systems.trees import FaultTree
    from npi_fast.tables.sweeps import sweep, sweep_min_tests, tabulate
    from npi_fast.voting.comparisons import bayes, plug_in
    from npi_fast.voting.events import event_bounds, outcome_bounds
    from npi_fast.voting.fuzzy import FuzzyBounds, Trapezoidal, Triangular, fuzzy_bounds
    from npi_fast.voting.grids import grid
    from npi_fast.voting.points import bounds, lower, lower_failure, upper, upper_failure
    from npi_fast.voting.searches import max_failures, max_required, min_components, min_tests

__version__ = "0.1.0"

_sys.meta_path.append(_public_names.FormerModules())

__all__ = [
    "Allocation",
    "ArgumentTypeError",
    "Bounds",
    "DamagedTableError",
    "Estimate",
    "FaultTree",
    "FuzzyBounds",
    "Importance",
    "Known",
    "Lifetimes",
    "NPIWarning",
    "Network",
    "Plan",
    "StoreError",
    "SupportLimits",
    "SurvivalSignature",
    "TableError",
    "TestPlan",
    "TestRecords",
    "TooLargeError",
    "Trapezoidal",
    "Triangular",
    "UnfinishedTableError",
    "VerifyReport",
    "VotingSeries",
    "WriteReport",
    "allocate",
    "bayes",
    "bounds",
    "buehler_lower",
    "buehler_upper",
    "estimate",
    "event_bounds",
    "exact",
    "export_table",
    "fuzzy_bounds",
    "grid",
    "importance",
    "jit",
    "life",
    "lookup",
    "lower",
    "lower_failure",
    "max_failures",
    "max_required",
    "min_components",
    "min_tests",
    "open_table",
    "outcome_bounds",
    "plan",
    "plan_tests",
    "plug_in",
    "profile_likelihood",
    "read_lifetimes",
    "read_signature",
    "read_system",
    "read_tests",
    "support_limits",
    "sweep",
    "sweep_min_tests",
    "tabulate",
    "upper",
    "upper_failure",
    "verify_table",
    "write_signature",
    "write_table",
]

# Each name loads on first use, so that importing the package costs nothing.
_NAMES_BY_MODULE = {
    "confidence.buehler": "buehler_lower buehler_upper",
    "confidence.support": "profile_likelihood support_limits",
    "core.results": "Bounds SupportLimits",
    "errors": "ArgumentTypeError DamagedTableError NPIWarning StoreError TableError TooLargeError "
    "UnfinishedTableError",
    "files.reading.lifetimes.sheets": "read_lifetimes",
    "files.reading.systems.records": "TestRecords read_tests",
    "files.reading.systems.signatures": "read_signature",
    "files.reading.systems.system_files": "read_system",
    "files.writing.exports": "export_table",
    "files.writing.signatures": "write_signature",
    "lifetimes.data": "Lifetimes",
    "planning.allocation": "Allocation allocate",
    "planning.further_tests.plans": "TestPlan plan_tests",
    "planning.importance": "Importance importance",
    "planning.plans": "Plan plan",
    "storage.reading": "open_table",
    "storage.stored": "lookup",
    "storage.verifying": "VerifyReport verify_table",
    "storage.writing": "WriteReport write_table",
    "systems.known": "Known",
    "systems.life": "life",
    "systems.networks": "Network",
    "systems.sampling.estimates": "Estimate estimate",
    "systems.series": "VotingSeries",
    "systems.signatures": "SurvivalSignature",
    "systems.trees": "FaultTree",
    "tables.sweeps": "sweep sweep_min_tests tabulate",
    "voting.comparisons": "bayes plug_in",
    "voting.events": "event_bounds outcome_bounds",
    "voting.fuzzy": "FuzzyBounds Trapezoidal Triangular fuzzy_bounds",
    "voting.grids": "grid",
    "voting.points": "bounds lower lower_failure upper upper_failure",
    "voting.searches": "max_failures max_required min_components min_tests",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _TYPE_CHECKING:  # a type checker would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                found = getattr(_import_module(f"{__name__}.{module}"), name)
                globals()[name] = _public_names.shorten_help(found)
                return found
        if name in ("exact", "jit", "plot"):
            return _import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
