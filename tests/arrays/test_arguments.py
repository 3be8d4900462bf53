import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import npi_fast as npi
from npi_kernels.points.bounds import points
from tests.support import LARGEST, assert_close, run_python

CASE = (100, 97, 120, 110)
VALUE = float(npi.exact.lower(*CASE))


@pytest.mark.parametrize("dtype", [*"bBhHiIlLefdgO", ">i4", ">i8", ">f8"])
def test_every_dtype_that_holds_whole_numbers(dtype):
    assert_close(npi.lower(*(np.array([count] * 40, dtype) for count in CASE)), [VALUE] * 40)
    assert len(points.dispatcher.signatures) == 1


@pytest.mark.parametrize("kind", [np.uint8, np.float32, np.array, Fraction, Decimal, float])
def test_scalars_give_a_float(kind):
    value = npi.lower(*map(kind, CASE))
    assert type(value) is float
    assert_close(value, VALUE)


def test_strided_reversed_unaligned_and_read_only_inputs():
    k = np.arange(121)
    expected = np.array([npi.lower(100, 97, 120, int(needed)) for needed in k])
    packed = np.zeros(121, [("flag", "u1"), ("k", "i8")])
    packed["k"] = k
    k.flags.writeable = False
    for view in (np.s_[:], np.s_[::3], np.s_[::-1]):
        for column in (k, k.astype(float), packed["k"]):
            assert np.array_equal(npi.lower(100, 97, 120, column[view]), expected[view])
    assert np.array_equal(npi.lower(100, 97, 120, k.reshape(11, 11).T), expected.reshape(11, 11).T)


@pytest.mark.parametrize(("empty", "shape"), [([], (0,)), (np.empty((3, 0), "u1"), (3, 0))])
def test_empty_inputs(empty, shape):
    assert npi.lower(empty, 1, 1, 1).shape == npi.min_tests(empty, 1, 0.9).shape == shape
    assert npi.min_tests(2, 1, empty).shape == shape


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "lower(n, s, m, k)",
        "bounds(n, s, m, k, invalid='nan')",
        "bayes(n, s, m, k, prior=(0.5, 0.5))",
        "event_bounds(n, s, m, [3, 4])",
        "max_required(n, s, m, p)",
        "support_limits(s[:, None], n[:, None])",
    ],
)
def test_the_results_of_broadcast_arrays_bring_no_warning(call):
    """In a new process, since Numba looks closely only at the first array of each kind."""
    code = f"""
        import warnings, numpy as np, npi_fast as npi
        warnings.simplefilter("error", FutureWarning)
        n, s, m, k, p = np.broadcast_arrays(40, 20, 9, np.arange(10), 0.5)
        print(np.size(npi.{call}) % 10)
    """
    assert run_python(code).strip() == "0"


def test_broadcasting_copies_no_input_to_full_size():
    n, k = np.arange(50, 2050, dtype="i2")[:, None], np.arange(2000, dtype="f4") % 9
    npi.lower(n[:2], 40, 8, k)
    tracemalloc.start()
    values = npi.lower(n, 40, 8, k, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * values.nbytes
    assert_close(values[1234, 1999], npi.exact.lower(1284, 40, 8, 1))


def test_out_may_be_strided_larger_or_an_input():
    k = np.arange(100_000.0) % 121
    expected = npi.lower(100, 97, 120, k)
    wide = np.zeros((k.size, 2))
    assert npi.lower(100, 97, 120, k, out=wide[:, 0]).base is wide
    assert np.array_equal(wide, np.c_[expected, 0 * k])
    assert_close(npi.lower(*CASE, out=np.empty(3)), [VALUE] * 3)
    assert_close(npi.lower(*CASE, out=np.empty(())), VALUE)
    same, mirrored = k.copy(), k.copy()
    assert np.array_equal(npi.lower(100, 97, 120, same, out=same), expected)
    assert np.array_equal(npi.lower(100, 97, 120, mirrored, out=mirrored[::-1]), expected)


def test_an_error_leaves_out_as_it_was():
    k = np.ones(200_000)
    k[-1] = 9
    with pytest.raises(ValueError, match="index 199999"):
        npi.lower(4, 3, 5, k, out=k)
    assert k.sum() == 200_008


OUTSIDE = [
    ("s", 101, "exceed n.*s = 101 and n = 100"),
    ("k", 121, "exceed m.*k = 121 and m = 120"),
    ("n", 100.5, "n = 100.5"),
    ("s", -1, "s = -1"),
    ("m", np.nan, "m = nan"),
    ("m", np.inf, "m = inf"),
    ("n", LARGEST + 1, "n = 1000000000000001"),
    ("n", 2**64 - 1, "n = 1.?8446744"),
    ("m", 10**5000, "m = about 1e"),
    ("k", Fraction(10**30 + 1, 10**30), "k = 1000"),
]


@pytest.mark.parametrize(("name", "value", "message"), OUTSIDE, ids=range(len(OUTSIDE)))
def test_a_case_outside_the_domain_is_named_or_nan(name, value, message):
    arguments = dict(zip("nsmk", CASE, strict=True))
    scalar, batch = {**arguments, name: value}, {**arguments, name: [[arguments[name], value]] * 2}
    with pytest.raises(ValueError, match=message):
        npi.upper(**scalar)
    with pytest.raises(ValueError, match=message + r".* at index \(0, 1\)"):
        npi.bounds(**batch)
    assert np.isnan(npi.lower(**scalar, invalid="nan"))
    assert_close(npi.lower(**batch, invalid="nan"), [[VALUE, np.nan]] * 2)


def test_a_masked_count_is_invalid():
    n = np.ma.array([100, 100], mask=[False, True])
    assert_close(npi.lower(n, *CASE[1:], invalid="nan"), [VALUE, np.nan])


@pytest.mark.parametrize("threads", [1, 2])
def test_the_first_bad_case_is_the_one_named(threads):
    s = np.ones(400_000, int)
    s[[131_000, 140_000, 399_999]] = 7, 8, 9
    with pytest.raises(ValueError, match="s = 7 and n = 4 at index 131000"):
        npi.lower(4, s, 5, 1, threads=threads)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": "100"}, "n must hold whole numbers"),
        ({"n": None}, "n = None"),
        ({"k": True}, "k must hold whole numbers, not bool"),
        ({"s": [1j]}, "s must hold whole numbers, not complex"),
        ({"s": [1, None]}, "s = None at index 1"),
        ({"s": [[1], [1, 2]]}, "s must be a number or a rectangular array"),
        ({"s": [1, 2], "k": [1, 2, 3]}, r"s has shape \(2,\).*k has shape \(3,\)"),
        ({"invalid": "ignore"}, 'invalid must be "raise" or "nan"'),
        ({"log": "no"}, "log must be True or False"),
        ({"threads": 0}, "threads must be a positive integer"),
        ({"threads": 1.5}, "threads must be a positive integer"),
        ({"out": [0.0]}, "out must be a NumPy array"),
        ({"out": np.zeros(1, int)}, "out must have dtype float64"),
        ({"out": np.zeros(1), "s": [1, 2]}, r"out must have shape \(2,\)"),
        ({"out": np.broadcast_to(0.0, 2)}, "out must be writable"),
        ({"n": np.broadcast_to(100, 10**13)}, "needs 72.8 TiB"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        npi.lower(**{**dict(zip("nsmk", CASE, strict=True)), **change})
