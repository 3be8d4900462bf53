import math
from dataclasses import astuple

import mpmath
import numpy as np
import pytest
from scipy import stats

import npi_fast as npi
from npi_fast import Trapezoidal, Triangular
from tests.inference_oracles import summed_tails
from tests.support import LARGEST, assert_close, published

DATA = [
    (Triangular(3, 4, 5), Triangular(1, 2, 3)),
    (Trapezoidal(2, 4, 5, 9), Trapezoidal(0.5, 3, 6, 7)),
    (Triangular(1, 6, 6.5), Triangular(4, 6, 9)),
]


def test_the_published_tables():
    rows = published("fuzzy.csv")
    assert len(rows) == 84
    for row in rows:
        n, s = (Triangular(*map(int, row[name].split())) for name in "ns")
        method = "paired" if row["table"] in "34" else "extension"
        found = npi.fuzzy_bounds(n, s, int(row["m"]), int(row["k"]), method=method)
        cut = getattr(found, row["bound"])[found.alpha.tolist().index(float(row["alpha"]))]
        assert cut == pytest.approx([float(row["left"]), float(row["right"])], abs=5.000001e-5)


def points_of_cut(number, alpha):
    corners = astuple(number)
    a, b, c, d = *corners[:2], *corners[-2:]
    return np.linspace(a + (b - a) * alpha, d - (d - c) * alpha, 25)


@pytest.mark.parametrize(("n", "s"), DATA)
@pytest.mark.parametrize("k", [1, 3, 6])
def test_extension_against_a_dense_search(n, s, k):
    found = npi.fuzzy_bounds(n, s, 6, k, alpha=[0, 0.3, 0.75, 1])
    for alpha, lower, upper in zip(*found, strict=True):
        ns, ss = points_of_cut(n, alpha), points_of_cut(s, alpha)
        shared = [x for x in [*ns, *ss] if max(ns[0], ss[0]) <= x <= min(ns[-1], ss[-1])]
        tested, worked = np.meshgrid([*ns, *shared], [*ss, *shared])
        tested, worked = tested[worked <= tested, None], worked[worked <= tested, None]
        for cut, shift in ((lower, 0), (upper, 1)):
            shapes = worked + shift, np.maximum(tested - worked + (1 - shift), 1e-30)
            values = stats.betabinom.pmf(np.arange(k, 7), 6, *shapes).sum(axis=1)
            assert_close(cut, [values.min(), values.max()], 1e-12)


@pytest.mark.parametrize(("n", "s"), [*DATA, (LARGEST, Triangular(3e14, 3e14 + 1, 3e14 + 2))])
def test_cuts_are_nested(n, s):
    found = npi.fuzzy_bounds(n, s, 9, 4, alpha=np.linspace(0, 1, 201))
    for cuts in (found.lower, found.upper):
        assert (np.diff([*cuts[:, 0], *cuts[::-1, 1]]) >= 0).all()
    assert (found.lower <= found.upper).all()


@pytest.mark.parametrize("method", ["extension", "paired"])
@pytest.mark.parametrize(
    "case", [(4, 2, 5, 3), (0, 0, 3, 1), (7, 7, 2, 0), (LARGEST, 9, 10**14, 2)]
)
def test_crisp_input_gives_the_crisp_bounds(case, method):
    found = npi.fuzzy_bounds(*case, method=method)
    assert found.lower.shape == found.upper.shape == (21, 2)
    assert (found.lower == npi.lower(*case)).all()
    assert (found.upper == npi.upper(*case)).all()


def test_a_cut_near_the_largest_count_keeps_its_fraction():
    s = Triangular(LARGEST - 3, LARGEST - 2, LARGEST - 1)
    found = npi.fuzzy_bounds(LARGEST, s, LARGEST, LARGEST, alpha=0.05)
    with mpmath.workdps(60):
        worked = LARGEST - 3 + mpmath.mpf(0.05)
        assert_close(
            found.lower[0, 0], mpmath.rf(worked, LARGEST) / mpmath.rf(LARGEST + 1, LARGEST)
        )


def test_a_tiny_probability_keeps_its_digits():
    found = npi.fuzzy_bounds(500, Triangular(0, 1, 2), 200, 190, alpha=0.25)
    with mpmath.workdps(60):
        expected = [summed_tails(200, 190, s, 501 - s)[0] for s in map(mpmath.mpf, (0.25, 1.75))]
    assert_close(found.lower[0], expected, 1e-13)


def test_paired_ends_can_cross():
    left, right = npi.fuzzy_bounds(Triangular(3, 6, 20), 2, 5, alpha=0, method="paired").lower[0]
    assert (left, right) == (npi.lower(3, 2, 5, 1), npi.lower(20, 2, 5, 1))
    assert left > right


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Triangular(1, 3, 2), "a <= b <= c"),
        (lambda: Trapezoidal(-1, 1, 2, 3), "a must be a number from 0"),
        (lambda: Triangular(1, 2, math.nan), "c must be a number"),
        (lambda: npi.fuzzy_bounds(4, (1, 2, 3), 5), "a Triangular"),
        (lambda: npi.fuzzy_bounds(4, Triangular(4, 5, 6), 5), "s must not exceed n at full"),
        (lambda: npi.fuzzy_bounds(4, Triangular(3, 4, 5), 5, method="paired"), "any corner"),
        (lambda: npi.fuzzy_bounds(4, 2, 5, 6), "k must not exceed m"),
        (lambda: npi.fuzzy_bounds(4, 2, 5, alpha=[0, 1.5]), "alpha = 1.5 at index 1"),
        (lambda: npi.fuzzy_bounds(4, 2, 5, alpha="0.5"), "alpha must be a number"),
        (lambda: npi.fuzzy_bounds(4, 2, 5, method="both"), "method must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
