"""What many tests share: published values, seeded cases, and comparison by relative error."""

import csv
import math
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import gmpy2
import numpy as np
from hypothesis import strategies as st

from npi_fast.exact import precise

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
BOUND_NAMES = ("lower", "upper", "lower_failure", "upper_failure")
LARGEST = 10**15


def published(name):
    with (DATA / name).open(newline="") as file:
        return list(csv.DictReader(file))


def counts_of(row, names="nsmk"):
    return tuple(int(row[name]) for name in names)


def assert_close(found, expected, tolerance=1e-14):
    """By relative error; below 1e-300 no accuracy is promised, but the value must be as small."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert found.shape == expected.shape
    tiny = (abs(expected) < 1e-300) & (abs(found) < 2e-300)
    np.testing.assert_allclose(found[~tiny], expected[~tiny], rtol=tolerance, atol=0)


def true_values(name, n, s, m, k):
    """A bound and its logarithm, from exact mode."""
    shift, failure = name in ("upper", "lower_failure"), name.endswith("failure")
    log = precise.log_probabilities(n, s + shift, m, k)[failure]
    with precise.working_precision():
        return float(gmpy2.exp(log)), float(log)


def k_near_mean(n, s, m, deviations):
    share = (s + 0.5) / (n + 1)
    deviation = math.sqrt(m * share * (1 - share) * (n + 1 + m) / (n + 2))
    return min(max(round(m * share + deviations * deviation), 0), m)


def sizes(most):
    """Counts spread evenly over the orders of magnitude."""
    return st.integers(1, most.bit_length()).flatmap(
        lambda bits: st.integers(2 ** (bits - 1) - 1, min(2**bits, most))
    )


@st.composite
def cases(draw, most):
    n, m = draw(sizes(most)), draw(sizes(most))
    few = draw(sizes(max(n, 1))) % (n + 1)
    s = draw(st.sampled_from([few, n - few, n // 2]))
    anywhere = draw(st.integers(0, m))
    k = draw(
        st.sampled_from(
            [anywhere, *(k_near_mean(n, s, m, draw(st.floats(-z, z))) for z in (3, 38))]
        )
    )
    return n, s, m, k


def random_cases(seed, count, most):
    """As four arrays, with every size up to `most` and k from the centre to the far tails."""
    generator = np.random.default_rng(seed)
    n, m = (most ** generator.random((2, count))).astype(np.int64)
    s = generator.integers(0, n + 1)
    deviations = generator.uniform(-1, 1, count) * generator.choice([2, 10, 40], count)
    k = [
        k_near_mean(*case)
        for case in zip(n.tolist(), s.tolist(), m.tolist(), deviations, strict=True)
    ]
    return n, s, m, np.array(k)


def python_command(code, *arguments):
    return [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]


def run_python(code, *arguments, cwd=None, prefix=(), **environment):
    done = subprocess.run(
        [*prefix, *python_command(code, *arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env={**os.environ, **environment},
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what the test waits for never happened"
        time.sleep(0.005)
