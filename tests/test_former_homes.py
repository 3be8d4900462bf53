"""What a released program pickled, cached or imported by its module still loads."""

import importlib
import pickle

import pytest

import npi_fast as npi
from tests.support import run_python

RELEASED = {
    "confidence.buehler": "buehler_lower buehler_upper",
    "confidence.support": "SupportLimits profile_likelihood support_limits",
    "errors": "ArgumentTypeError DamagedTableError TableError TooLargeError UnfinishedTableError",
    "files.exports": "export_table",
    "files.signatures": "read_signature write_signature",
    "files.systems": "read_system",
    "fuzzy": "FuzzyBounds Trapezoidal Triangular fuzzy_bounds",
    "results": "Bounds",
    "systems.allocation": "Allocation allocate",
    "systems.networks": "Network",
    "systems.planning": "Plan plan",
    "systems.series": "VotingSeries",
    "systems.signatures": "SurvivalSignature",
    "tables.reading": "open_table",
    "tables.sweeps": "sweep sweep_min_tests",
    "tables.verifying": "VerifyReport verify_table",
    "tables.writing": "WriteReport write_table",
    "voting.comparisons": "bayes plug_in",
    "voting.events": "event_bounds outcome_bounds",
    "voting.grids": "grid",
    "voting.points": "bounds lower lower_failure upper upper_failure",
    "voting.searches": "max_failures max_required min_components min_tests",
}


@pytest.mark.parametrize("home", RELEASED)
def test_a_pickle_finds_each_public_name_where_it_was(home):
    for name in RELEASED[home].split():
        assert pickle.loads(f"cnpi_fast.{home}\n{name}\n.".encode()) is getattr(npi, name)


def test_a_former_home_can_be_a_programs_first_import():
    code = "from npi_fast.systems.allocation import Step; print(Step.__name__)"
    assert run_python(code).strip() == "Step"


@pytest.mark.parametrize(
    "name", ["cases", "extended", "factorials", "points", "series", "tails", "terms"]
)
def test_numba_finds_the_modules_that_a_users_cached_function_names(name):
    assert importlib.import_module(f"npi_kernels.{name}").__name__ == f"npi_kernels.{name}"


def test_a_module_that_never_was_is_still_not_found():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("npi_fast.systems.allocations")
