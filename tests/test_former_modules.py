"""What a released program pickled, cached or imported by its module still loads."""

import importlib
import pickle

import numpy as np
import pytest

import npi_fast as npi
from tests.pickles import EXAMPLES
from tests.support import DATA, ROOT, run_python

RELEASED = {
    "confidence.buehler": "buehler_lower buehler_upper",
    "confidence.support": "SupportLimits profile_likelihood support_limits",
    "errors": "ArgumentTypeError DamagedTableError TableError TooLargeError UnfinishedTableError",
    "files.exports": "export_table",
    "files.signatures": "read_signature write_signature",
    "files.systems": "read_system",
    "fuzzy": "FuzzyBounds Trapezoidal Triangular fuzzy_bounds",
    "files.reading.lifetimes.sheets": "read_lifetimes",
    "files.reading.systems.records": "TestRecords read_tests",
    "files.reading.systems.signatures": "read_signature",
    "files.reading.systems.system_files": "read_system",
    "files.writing.exports": "export_table",
    "files.writing.signatures": "write_signature",
    "lifetimes.data": "Lifetimes",
    "planning.allocation": "Allocation allocate",
    "planning.further_tests.plans": "TestPlan plan_tests",
    "planning.plans": "Plan plan",
    "planning.ranking.importance": "Importance importance",
    "results": "Bounds SupportLimits",
    "storage.lookups": "lookup",
    "storage.reading": "open_table",
    "storage.verifying": "VerifyReport verify_table",
    "storage.writing": "WriteReport write_table",
    "systems.known": "Known",
    "systems.life": "life",
    "systems.sampling.estimates": "Estimate estimate",
    "systems.trees": "FaultTree",
    "systems.allocation": "Allocation allocate",
    "systems.networks": "Network",
    "systems.planning": "Plan plan",
    "systems.series": "VotingSeries",
    "systems.signatures": "SurvivalSignature",
    "tables.reading": "open_table",
    "tables.sweeps": "sweep sweep_min_tests tabulate",
    "tables.verifying": "VerifyReport verify_table",
    "tables.writing": "WriteReport write_table",
    "voting.comparisons": "bayes plug_in",
    "voting.events": "event_bounds outcome_bounds",
    "voting.grids": "grid",
    "voting.points": "bounds lower lower_failure upper upper_failure",
    "voting.searches": "max_failures max_required min_components min_tests",
}
MEASURED = ("seconds", "max_relative_error")  # fields that differ from run to run
PICKLES = {
    f"{path.stem}-{name}": (name, payload)
    for path in sorted((DATA / "pickles").glob("*.pickle"))
    for name, payload in pickle.loads(path.read_bytes()).items()
}


def assert_alike(old, new):
    """In all that a program can see. An older release's floats may differ in their last digits."""
    assert type(old) is type(new)
    if hasattr(new, "failure_bounds"):
        types = new.counts if isinstance(new, npi.VotingSeries) else new.signature().types
        for data in ((9, 7), npi.Known(failure=0.25), npi.Lifetimes([1, 2, 3], [0, 1, 0])):
            for exact in (False, True):
                both = (x.bounds(dict.fromkeys(types, data), exact, t=2.5) for x in (old, new))
                assert next(both) == next(both)
        assert_alike(old.signature().table, new.signature().table)
    elif isinstance(new, dict):
        assert_alike([*old.items()], [*new.items()])
    elif isinstance(new, list | tuple):
        for pair in zip(old, new, strict=True):
            assert_alike(*pair)
    elif isinstance(new, float | np.ndarray):
        np.testing.assert_allclose(old, new, rtol=1e-13, atol=0)
    elif isinstance(new, Exception):
        assert old.args == new.args
    elif type(new).__module__.startswith("npi_fast"):
        # A field that was added later takes its default in an older release's object.
        added = {*getattr(new, "__dataclass_fields__", ())} - {*getattr(old, "__dict__", dir(old))}
        for name in {*dir(new)} - added:
            if name[0] != "_" and name not in MEASURED and not callable(getattr(new, name)):
                assert_alike(getattr(old, name), getattr(new, name))
    else:
        assert old == new


@pytest.mark.slow
@pytest.mark.parametrize("key", PICKLES)
def test_a_released_pickle_works_as_a_new_object_does(key, monkeypatch):
    monkeypatch.chdir(ROOT)
    name, payload = PICKLES[key]
    old = pickle.loads(payload)
    assert_alike(old, EXAMPLES[name]())
    assert_alike(pickle.loads(pickle.dumps(old)), old)


@pytest.mark.parametrize("key", [key for key in PICKLES if key.endswith("records")])
def test_released_records_still_give_a_system_its_data(key):
    path, records = ROOT / "docs/examples/plant.xml", pickle.loads(PICKLES[key][1])
    assert npi.read_system(path, tests=records).tests["pump"] == (60, 58)


@pytest.mark.parametrize(
    "path",
    [
        "importances.importance",
        "inference.membership",
        "inference.profile_likelihood",
        "lifetimes.survival",
        "maps.design_map",
        "systems.allocation",
        "voting.band",
        "voting.min_tests",
    ],
)
def test_a_pickle_finds_each_picture_where_it_was(path):
    home, name = path.split(".")
    assert pickle.loads(f"cnpi_fast.plot.{home}\n{name}\n.".encode()) is getattr(npi.plot, name)


@pytest.mark.parametrize("home", RELEASED)
def test_a_pickle_finds_each_public_name_where_it_was(home):
    for name in RELEASED[home].split():
        assert pickle.loads(f"cnpi_fast.{home}\n{name}\n.".encode()) is getattr(npi, name)


@pytest.mark.slow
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
