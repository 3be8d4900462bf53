"""A small table of every question, and its cells from the direct function, one call each."""

import warnings
from functools import partial

import numpy as np

import npi_fast as npi

SERIES = npi.VotingSeries(k=[1, 2, 3], counts={"A": [2, 2, 4], "B": [2, 2, 0], "C": [2, 2, 2]})
EDGES = [("s", 1), ("s", 2), (1, 3), (2, 3), (1, 4), (2, 5), (3, 4), (3, 5), (4, "t"), (5, "t")]
BRIDGE = npi.Network(EDGES, types={"main pump": [1, 2, 4], "../valve": [3, 5]})
SIGNATURE = npi.SurvivalSignature(["A", "B"], [[0, 0, 0], [0, "1/7", 0.5], [0.25, 0.999999, 1]])
TREE = npi.FaultTree(
    {
        "top": ("or", ["pumps", "dark", "spare"]),
        "pumps": (2, ["p1", "p2", "p3"]),
        "dark": ("xor", ["power", "repair"]),
        "spare": False,
    },
    types={"pump": ["p1", "p2", "p3"]},
)
BOUNDS = ["lower", "upper", "lower_failure", "upper_failure"]
LIMITS = {"failures": [range(4), [0, 5, 2]], "trials": [[2, 9], 7], "confidence": [0.9, 0.95]}

# The question and its arguments.
EXAMPLES = {
    "bounds": ("bounds", {"n": range(6), "m": [3, 7], "spares": range(5), "bounds": BOUNDS}),
    "min_tests": ("min_tests", {"m": range(1, 5), "failures": [0, 2], "p": [0.8, 0.95, 1]}),
    "min_components": ("min_components", {"n": [3, 10], "k": [0, 1, 8], "p": [0.5, 0.95]}),
    "max_failures": ("max_failures", {"n": range(0, 40, 7), "m": [2, 5], "p": [0.8, 0.99]}),
    "max_required": ("max_required", {"n": [4, 15], "failures": range(6), "m": 12, "p": 0.95}),
    "bayes": ("bayes", {"n": range(5), "m": [2, 6], "prior": (0.5, 0.5)}),
    "bayes, whole prior": ("bayes", {"n": range(5), "m": [2, 6], "prior": (2, 3)}),
    "bayes, by failures": (
        "bayes",
        {"n": [0, 1, 6], "failures": range(4), "m": 4, "prior": (0, 2)},
    ),
    "bayes, no prior": ("bayes", {"n": range(3), "m": 4, "spares": range(6), "prior": (0, 0)}),
    "plug_in": ("plug_in", {"n": range(5), "m": [2, 6]}),
    "support_limits": ("support_limits", LIMITS),
    "buehler_upper": ("buehler_upper", LIMITS),
    "buehler_lower": ("buehler_lower", {**LIMITS, "system": "parallel"}),
    "series": (
        "system",
        {
            "system": SERIES,
            "tests": {"C": {"n": [3, 9]}, "B": (20, 19), "A": {"n": range(4), "failures": [0, 2]}},
        },
    ),
    "network": (
        "system",
        {
            "system": BRIDGE,
            "tests": {"../valve": {"n": [2, 5], "s": [2, 4]}, "main pump": {"n": range(4)}},
            "bounds": BOUNDS,
        },
    ),
    "tree": (
        "system",
        {
            "system": TREE,
            "tests": {
                "pump": {"n": [3, 20], "failures": range(5)},
                "power": npi.Known(failure=1e-4),
                "repair": npi.Known(reliability="1/3"),
            },
            "bounds": BOUNDS,
        },
    ),
    "signature": (
        "system",
        {
            "system": SIGNATURE,
            "tests": {"A": (9, 8), "B": {"n": [5, 10**9], "failures": range(7)}},
            "bounds": ["upper_failure"],
        },
    ),
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "with few failures")
        return function(*arguments, **options)


def table_of(example, **options):
    question, arguments = EXAMPLES[example]
    return quietly(npi.tabulate, question, **arguments, **options)


def _of_system(arguments, variable, case):
    tests, labels = dict(arguments["tests"]), iter(case.items())
    for name, data in tests.items():
        if isinstance(data, dict):
            (_, n), (second, count) = next(labels), next(labels)
            tests[name] = {"n": n, second.partition("_")[0]: count}
    system = arguments["system"]
    pair = (system.failure_bounds if "failure" in variable else system.bounds)(tests, exact=True)
    return float(getattr(pair, variable.partition("_")[0]))


def _direct(question, arguments, variable, case):
    if question == "system":
        return _of_system(arguments, variable, case)
    settings = {name: arguments[name] for name in ("prior", "system") if name in arguments}
    if "confidence" in case:
        *counts, confidence = case.values()
        limit = partial(getattr(npi, question), counts[::2], counts[1::2], confidence=confidence)
        found = quietly(limit, **settings)
        return getattr(found, variable, found)
    if "p" in case and question != "max_required":
        settings["unreachable"] = -1
    return getattr(npi, variable)(**case, **settings)


def direct_values(example, table, variable):
    """With NaN where the function refuses the case."""
    values = np.empty(table[variable].shape)
    for index in np.ndindex(values.shape):
        axes = zip(table[variable].dims, index, strict=True)
        case = {axis: table[axis].values[i].item() for axis, i in axes}
        try:
            values[index] = _direct(*EXAMPLES[example], variable, case)
        except ValueError:
            values[index] = np.nan
    return values
