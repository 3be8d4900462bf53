"""A mask or a missing value is never dropped, however it is wrapped and whichever function gets it.

Under each mask lies a value that the function would accept, so dropping the mask gives no error.
"""

from collections import UserList, deque

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure

import npi_fast as npi
from tests.support import assert_close


class Convertible:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


class Indexable:
    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        return self.values[index]


def objects(values):
    return np.fromiter(values, object)


def marked(x, marker=None):
    return [marker if value is None else value for value in x.tolist()]


def cells(x):
    return [np.ma.array(value, mask=hidden) for value, hidden in zip(x.data, x.mask, strict=True)]


def lazy(x):
    return da.from_array(x, chunks=1)


def undeclared(x):
    """Dask is not told that the blocks are masked, and the first is not."""
    last = da.from_delayed(dask.delayed(x[1:]), (1,), x.dtype)
    return da.concatenate([x.data[:1], last])


def series(x, dtype):
    return pd.Series(
        marked(x), dtype=dtype if x.dtype.kind == "i" else dtype.replace("Int", "Float")
    )


def arrow_dictionary(x):
    return pa.chunked_array([pa.array(marked(x)).dictionary_encode()])


def arrow_backed(values):
    return pd.arrays.ArrowExtensionArray(values)


# Each wraps a masked array of two elements, of which the second may be masked.
FLAT = {
    "masked array": lambda x: x,
    "masked objects": lambda x: x.astype(object),
    "np.ma.masked in a list": list,
    "np.ma.masked in a tuple": tuple,
    "np.ma.masked in a deque": deque,
    "np.ma.masked in an object array": objects,
    "np.ma.masked in a Series": lambda x: pd.Series(objects(x)),
    "masked cells in a list": cells,
    "masked cells in an object array": lambda x: objects(cells(x)),
    "masked cells in a sequence": lambda x: Indexable(cells(x)),
    "__array__": Convertible,
    "Dask": lazy,
    "undeclared Dask": undeclared,
    "Dask cells in a list": lambda x: list(lazy(x)),
    "Dask in a DataArray": lambda x: xr.DataArray(lazy(x)),
    "Dask in a Variable": lambda x: xr.Variable("x", lazy(x)),
    "DataArray": xr.DataArray,
    "None in a list": marked,
    "None in an object array": lambda x: objects(marked(x)),
    "NaN in a list": lambda x: marked(x, np.nan),
    "NA in a list": lambda x: marked(x, pd.NA),
    "NA in a DataArray": lambda x: xr.DataArray(objects(marked(x, pd.NA))),
    "NaT in a list": lambda x: marked(x, pd.NaT),
    "NumPy's NaT in a list": lambda x: marked(x, np.timedelta64("NaT", "s")),
    "NumPy's NaT in an object array": lambda x: objects(marked(x, np.datetime64("NaT", "s"))),
    "Arrow's null in a list": lambda x: marked(x, pa.scalar(None, pa.int64())),
    "nullable Series": lambda x: series(x, "Int64"),
    "nullable array": lambda x: series(x, "Int64").array,
    "nullable Index": lambda x: pd.Index(series(x, "Int64")),
    "categorical Series": lambda x: series(x, "category"),
    "Categorical": lambda x: pd.Categorical(marked(x)),
    "categorical DataArray": lambda x: xr.DataArray(series(x, "category")),
    "sparse Series": lambda x: pd.Series(pd.arrays.SparseArray(marked(x, np.nan))),
    "Arrow-backed Series": lambda x: pd.Series(arrow_backed(pa.array(marked(x)))),
    "Arrow-backed dictionary": lambda x: arrow_backed(arrow_dictionary(x)),
    "Arrow array": lambda x: pa.array(marked(x)),
    "Arrow chunks": lambda x: pa.chunked_array([pa.array(marked(x))]),
    "Arrow dictionary": arrow_dictionary,
}
# These give the two elements as a row.
NESTED = {
    "list of masked arrays": lambda x: [x],
    "tuple of masked arrays": lambda x: (x,),
    "deque of masked arrays": lambda x: deque([x]),
    "UserList of masked arrays": lambda x: UserList([x]),
    "nested lists": lambda x: [list(x)],
    "list of deques": lambda x: [deque(x)],
    "list of __array__": lambda x: [Convertible(x)],
    "list of Dask": lambda x: [lazy(x)],
    "list of Dask in DataArrays": lambda x: [xr.DataArray(lazy(x))],
    "list of nullable Series": lambda x: [series(x, "Int64")],
    "list of Arrow dictionaries": lambda x: [arrow_dictionary(x)],
    "masked matrix": lambda x: x[None],
    "nullable DataFrame": lambda x: pd.DataFrame([marked(x)]).convert_dtypes(),
    "categorical DataFrame": lambda x: pd.DataFrame(
        {i: pd.Categorical([value], np.unique(x.data)) for i, value in enumerate(marked(x))}
    ),
    "mixed DataFrame": lambda x: pd.DataFrame({0: x.data[:1], 1: series(x, "category").array[1:]}),
    "Arrow table": lambda x: pa.table({str(i): arrow_dictionary(x)[i : i + 1] for i in range(2)}),
}
WRAPPINGS = FLAT | NESTED

SYSTEM = npi.VotingSeries(k=[1], counts={"A": [2], "B": [1]})
COUNTS, SHARES = [3, 4], [0.5, 0.75]


def drawn(picture, **arguments):
    return len(picture(**arguments, ax=Figure().add_subplot()).get_children())


# Each has the values to wrap, and a call. These take any number of dimensions.
BROADCASTING = {
    "lower": (COUNTS, lambda x: npi.lower(9, x, 5, 3)),
    "upper": (COUNTS, lambda x: npi.upper(x, 3, 5, 3)),
    "lower_failure": (COUNTS, lambda x: npi.lower_failure(9, 8, x, 3)),
    "upper_failure": (COUNTS, lambda x: npi.upper_failure(9, 8, 5, x)),
    "bounds": (COUNTS, lambda x: npi.bounds(9, x, 5, 3)),
    "beside Dask": (COUNTS, lambda x: npi.lower(9, [x], da.full(2, 5), 3)),
    "min_tests": (COUNTS, lambda x: npi.min_tests(5, 3, 0.9, failures=x)),
    "min_tests p": (SHARES, lambda x: npi.min_tests(5, 3, x)),
    "min_components": (COUNTS, lambda x: npi.min_components(9, x, 3, 0.9)),
    "max_failures p": (SHARES, lambda x: npi.max_failures(9, 5, 3, x)),
    "max_required": (COUNTS, lambda x: npi.max_required(9, 8, x, 0.5)),
    "bayes": (COUNTS, lambda x: npi.bayes(9, x, 5, 3)),
    "plug_in": (COUNTS, lambda x: npi.plug_in(9, 8, 5, x)),
    "event_bounds": (COUNTS, lambda x: npi.event_bounds(9, x, 5, [2, 3])),
    "outcome_bounds": (COUNTS, lambda x: npi.outcome_bounds(9, x, 2)),
    "support_limits": (COUNTS, lambda x: npi.support_limits(x, 9)),
    "support_limits trials": (COUNTS, lambda x: npi.support_limits(3, x)),
    "profile_likelihood": (COUNTS, lambda x: npi.profile_likelihood(0.5, x, 9)),
    "profile_likelihood theta": (SHARES, lambda x: npi.profile_likelihood(x, 3, 9)),
    "buehler_upper": (COUNTS, lambda x: npi.buehler_upper(x, 4)),
    "buehler_lower": (COUNTS, lambda x: npi.buehler_lower(0, x)),
    "system": (COUNTS, lambda x: SYSTEM.bounds({"A": (9, x), "B": (3, 2)})),
    "exact system": (COUNTS, lambda x: SYSTEM.failure_bounds({"A": (x, 3), "B": (3, 2)}, True)),
}
ONE_DIMENSION = {
    "grid": (COUNTS, lambda x: npi.grid(n=9, s=x, m=5, k=3)),
    "sweep": (COUNTS, lambda x: npi.sweep(n=9, s=8, m=5, spares=x).spares),
    "sweep_min_tests": (COUNTS, lambda x: npi.sweep_min_tests(m=x, k=3, p=0.9).m),
    "sweep_min_tests p": (SHARES, lambda x: npi.sweep_min_tests(m=5, k=3, p=x).p),
    "fuzzy alpha": (SHARES, lambda x: npi.fuzzy_bounds(4, 3, 5, alpha=x).alpha),
    "signature": (SHARES, lambda x: npi.SurvivalSignature(["A"], x).table),
}
# These take single numbers, or short lists of them, and may refuse a container altogether.
LISTS = {
    "outcomes": (COUNTS, lambda x: npi.event_bounds(9, 8, 5, x)),
    "exact outcomes": (COUNTS, lambda x: npi.exact.path_counts(9, 8, 5, x)),
    "prior": (SHARES, lambda x: npi.bayes(9, 8, 5, 3, prior=x)),
    "a pair of test data": ([4, 3], lambda x: SYSTEM.bounds({"A": x, "B": (3, 2)})),
    "k": (COUNTS, lambda x: npi.VotingSeries(k=x, counts={"A": [5, 5]})),
    "counts": (COUNTS, lambda x: npi.VotingSeries(k=[0, 0], counts={"A": x})),
}
PICTURES = {
    "band": (COUNTS, lambda x: drawn(npi.plot.band, n=9, s=x, m=5, k=3)),
    "design_map": (COUNTS, lambda x: drawn(npi.plot.design_map, n=[8, 9], m=x, k=3)),
    "design_map p": (SHARES, lambda x: drawn(npi.plot.design_map, n=[8, 9], m=[3, 4], k=3, p=x)),
    "min_tests": (SHARES, lambda x: drawn(npi.plot.min_tests, m=[3, 4], k=3, p=x)),
    "profile": (COUNTS, lambda x: drawn(npi.plot.profile_likelihood, failures=x, trials=9)),
}
TESTS = {"A": (9, 8), "B": (3, 2)}
SCALARS = {
    "exact.lower": (3, lambda x: npi.exact.lower(9, x, 5, 3)),
    "exact.bounds": (3, lambda x: npi.exact.bounds(9, 8, 5, x)),
    "exact.min_tests": (0.5, lambda x: npi.exact.min_tests(5, 3, x)),
    "exact.event_bounds": (3, lambda x: npi.exact.event_bounds(9, x, 5, [2])),
    "outcome": (3, lambda x: npi.event_bounds(9, 8, 5, x)),
    "outcome_bounds m": (3, lambda x: npi.outcome_bounds(9, 8, x)),
    "fuzzy s": (3, lambda x: npi.fuzzy_bounds(4, x, 5)),
    "fuzzy k": (3, lambda x: npi.fuzzy_bounds(4, 3, 5, x)),
    "corner": (3, lambda x: npi.Triangular(0, x, 4)),
    "confidence": (0.75, lambda x: npi.support_limits([3, 4], 9, confidence=x)),
    "allocate": (
        3,
        lambda x: npi.allocate(SYSTEM, TESTS | {"A": (9, x)}, extra=1, method="greedy"),
    ),
    "extra": (1, lambda x: npi.allocate(SYSTEM, TESTS, extra=x, method="greedy")),
    "costs": (3, lambda x: npi.allocate(SYSTEM, TESTS, budget=1, costs={"A": x, "B": 3})),
    "plan": (3, lambda x: npi.plan(3, test_cost=x, component_cost=1, p=0.5)),
    "log": (True, lambda x: npi.lower(9, 8, 5, 3, log=x)),
    "unreachable": (3, lambda x: npi.min_tests(5, 3, 1, unreachable=x)),
}
MISSING = {
    "None": lambda _: None,
    "NaN": lambda _: np.nan,
    "NA": lambda _: pd.NA,
    "NaT": lambda _: pd.NaT,
    "NumPy's NaT": lambda _: np.timedelta64("NaT", "s"),
    "np.ma.masked": lambda _: np.ma.masked,
    "masked cell": lambda value: np.ma.array(value, mask=True),
    "Dask cell": lambda value: lazy(np.ma.array([value], mask=True))[0],
    "__array__": lambda value: Convertible(np.ma.array(value, mask=True)),
    "Arrow's null": lambda _: pa.scalar(None, pa.int64()),
}


@pytest.fixture(autouse=True)
def one_thread_and_no_advice(recwarn):
    """Some of these calls come with advice that is beside the point here."""
    with dask.config.set(scheduler="synchronous"):
        yield
    assert [found for found in recwarn if found.category is not npi.NPIWarning] == []


def whole(values):
    return np.ma.array(values, mask=[False, False])


def holed(values):
    return np.ma.array(values, mask=[False, True])


def computed(result):
    return np.array([*map(np.asarray, result)] if isinstance(result, tuple) else result, float)


def each(table, wrappings):
    return [
        pytest.param(*table[function], wrap, id=f"{function}-{wrapping}")
        for function in table
        for wrapping, wrap in wrappings.items()
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "call", "wrap"), each(BROADCASTING, WRAPPINGS) + each(ONE_DIMENSION, FLAT)
)
def test_a_wrapping_gives_the_plain_result_or_names_what_is_missing(values, call, wrap):
    assert np.array_equal(computed(call(wrap(whole(values)))).flat, computed(call(values)).flat)
    with pytest.raises(ValueError, match=r"nan|None|<NA>|NaT|must (hold|be a) number"):
        computed(call(wrap(holed(values))))


@pytest.mark.slow
@pytest.mark.parametrize(("values", "call"), (LISTS | PICTURES).values(), ids=LISTS | PICTURES)
def test_short_lists_and_pictures_refuse_what_is_missing(values, call):
    call(values)
    # xarray cannot give, or even print, the single elements of a categorical that lacks one.
    for name in WRAPPINGS.keys() - {"categorical DataArray"}:
        with pytest.raises(ValueError, match=r"must|holds"):
            call(WRAPPINGS[name](holed(values)))


@pytest.mark.parametrize(("value", "call"), SCALARS.values(), ids=SCALARS)
def test_single_numbers_may_not_be_missing(value, call):
    call(value)
    for hide in MISSING.values():
        with pytest.raises(ValueError, match=r"must|exactly one"):
            call(hide(value))


@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_what_is_missing_gives_nan_on_request(wrap):
    found = npi.lower(9, wrap(holed(COUNTS)), 5, 3, invalid="nan")
    assert_close(np.ravel(computed(found)), [npi.exact.lower(9, 3, 5, 3), np.nan])


@pytest.mark.parametrize("hide", MISSING.values(), ids=MISSING)
@pytest.mark.parametrize("place", range(4))
def test_a_missing_scalar_gives_nan_on_request(hide, place):
    case = [20, 18, 10, 8]
    case[place] = hide(case[place])
    assert np.isnan(computed(npi.bounds(*case, invalid="nan"))).all()
    with pytest.raises(ValueError, match=f"{'nsmk'[place]} must be a whole number"):
        computed(npi.lower(*case))


def test_masks_survive_alignment_and_rechunking():
    s = xr.DataArray(lazy(holed(COUNTS)), {"part": ["a", "b"]})
    n = xr.DataArray(da.full(3, 9), {"part": ["c", "b", "a"]})
    for join, expected in (("inner", [1, 0]), ("outer", [1, 0, 0])):
        with xr.set_options(arithmetic_join=join):
            found = npi.lower(n, s, 5, 3, invalid="nan").sortby("part")
        assert found.notnull().values.tolist() == expected


def test_a_series_beside_a_data_array_keeps_its_nulls():
    s = pd.Series(arrow_backed(arrow_dictionary(holed(COUNTS))))
    found = npi.lower(xr.DataArray([9], dims="test"), s, 5, 3, invalid="nan")
    assert found.notnull().values.tolist() == [[True, False]]


def test_a_mask_keeps_the_width_of_float32_targets():
    p = whole(np.float32([0.8, 0.99]))
    for wrapped in ([p], deque(p), [p, [0.8, 0.99]], Convertible(p), pa.array(p)):
        assert np.atleast_2d(npi.min_tests(8, 8, wrapped))[0].tolist() == [32, 792]


def test_times_do_not_become_counts_beside_a_missing_one():
    times = np.array([3, "NaT"], "m8[ns]")
    for wrapped in (times, pd.Series(times), holed(times[[0, 0]])):
        with pytest.raises(npi.ArgumentTypeError, match="not timedelta64"):
            npi.lower(9, wrapped, 5, 3, invalid="nan")


def test_a_list_that_holds_itself_is_refused():
    endless = []
    endless.append(endless)
    with pytest.raises(ValueError, match="s is nested too deeply"):
        npi.lower(9, endless, 5, 3)


def test_out_keeps_its_mask_and_says_if_that_hides_a_result(recwarn):
    s = holed([3.0, 4.0])
    assert npi.lower(9, s, 5, 3, invalid="nan", out=s) is s
    assert_close(s.data, [npi.exact.lower(9, 3, 5, 3), np.nan])
    assert (s.mask.tolist(), len(recwarn)) == ([False, True], 0)
    for fill in (
        lambda out: npi.lower(9, COUNTS, 5, 3, out=out),
        lambda out: npi.grid(n=9, s=COUNTS, m=5, k=3, out=out.reshape(1, 2, 1, 1)),
    ):
        out = holed([0.0, 0.0])
        with pytest.warns(npi.NPIWarning, match="hides 1 of the results"):
            fill(out)
        assert out.mask.tolist() == [False, True]
        assert_close(out.data, [npi.exact.lower(9, s, 5, 3) for s in COUNTS])


@pytest.mark.parametrize("node", [pd.NA, pd.NaT, np.ma.masked], ids=str)
def test_a_missing_value_is_no_node(node):
    with pytest.raises(ValueError, match=r"edge 2 has .*, a missing value"):
        npi.Network([("s", 1), (1, node), (1, "t")], types={"A": [1]})


def test_a_table_is_not_stored_without_the_mask_that_was_put_on_it(tmp_path):
    table = npi.sweep(n=9, s=COUNTS, m=5, k=3, bounds="lower")
    table["lower"] = table.lower.copy(data=da.ma.masked_less(table.lower.data, 0.3))
    with pytest.raises(npi.TableError, match=r"values of lower.*labels"):
        npi.write_table(table, tmp_path / "table.zarr")
