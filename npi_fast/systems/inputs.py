"""Checks of a system's arguments: type names, and test data as pairs, mappings or tables."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import are_counts, as_column, as_numbers, common_shape, first_index
from npi_fast.arrays.overloads import FrameLike
from npi_fast.arrays.unwrapping import is_from, unwrap
from npi_fast.core.arguments import as_counts, iterates_its_values, listing, show, with_s_and_k
from npi_fast.errors import ArgumentTypeError, for_caller, warn
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.systems.known import Known

Tests = Mapping[str, Iterable[Any] | Known | Lifetimes] | FrameLike

_QUANTITIES = ("n", "s", "failures")
# Other words are not read, but may show that a pair is or is not in the order (n, s).
_MEANINGS = {
    **dict.fromkeys(["n", "tests", "tested", "trials"], "n"),
    **dict.fromkeys(["s", "successes", "passed", "worked"], "s"),
    **dict.fromkeys(["f", "failures", "failed", "defects"], "failures"),
}
_FORMS = "a pair (n, s), or have the labels n, and s or failures"


def estimate_name() -> str:
    """How an error message names Monte Carlo estimation: the function, or the command's option."""
    return for_caller("npi system --estimate", "`estimate`")


def estimate_advice() -> str:
    """The last sentence of an error about a system that is too large."""
    return f". {estimate_name()} can sample such a system"


def without_repeats(subject: str, labels: Iterable[Any], values: Iterable[Any]) -> dict[Any, Any]:
    """A dict of labels and values. A repeated label is an error that names `subject`."""
    found = {}
    for label, value in zip(labels, values, strict=True):
        if label in found:
            raise ValueError(f"{subject} has the label {show(label)} twice")
        found[label] = value
    return found


def as_list(name: str, value: Any, holding: str) -> list[Any]:
    """The argument `name` as a list; otherwise an error says what it should be `holding`."""
    if not iterates_its_values(value):
        raise ArgumentTypeError(f"{name} must be a list of {holding}, not {show(value)}")
    return list(value)


def as_mapping(name: str, value: Any, holding: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ArgumentTypeError(f"{name} must map each type's name to {holding}, not {show(value)}")
    return value


def as_type_names(names: Iterable[Any]) -> tuple[str, ...]:
    """Check that there is at least one type's name, and that they are text and distinct."""
    seen: dict[str, None] = {}
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ArgumentTypeError(f"a type's name must be text and not blank, not {show(name)}")
        if name in seen:
            raise ValueError(f"the type {show(name)} is named twice")
        seen[str(name)] = None
    if not seen:
        raise ValueError("a system needs at least one type of component")
    return tuple(seen)


def for_each_type(name: str, given: Any, types: Sequence[str], holding: str) -> list[Any]:
    """`given[type]` for each of `types`. Errors say that the argument `name` lacks `holding`."""
    if is_from(given, "pandas", "Series"):
        given = without_repeats(name, given.index, given.array)
    mapping = as_mapping(name, given, holding)
    if any(type_ not in mapping for type_ in types):
        # A component such as 7 or (0, 1) is a type of its own name, which is that as text.
        mapping = {**{str(key): mapping[key] for key in mapping}, **mapping}
    if missing := [type_ for type_ in types if type_ not in mapping]:
        raise ValueError(
            f"{name} lacks {holding} for the type {listing(missing)}; "
            f"it has {listing(given) or 'no types'}"
        )
    return [mapping[type_] for type_ in types]


def _are_complete(labels: Iterable[Any]) -> bool:
    """Whether the labels of test data include n (tested), and s (worked) or failures."""
    known = {label for label in labels if isinstance(label, str) and label in _QUANTITIES}
    return "n" in known and len(known) > 1


def _quantities(subject: str, items: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """The items labelled n, s or failures. Others, such as a cost or a note, are passed over."""
    known = [(label, x) for label, x in items if isinstance(label, str) and label in _QUANTITIES]
    found = without_repeats(subject, *zip(*known, strict=True))
    return {name: found[name] for name in _QUANTITIES if name in found}


def _labels_of(data: Any) -> list[Any]:
    """The labels of a pandas Series, a DataArray or a named tuple; none for other data."""
    if is_from(data, "pandas", "Series"):
        return [*data.index]
    if is_from(data, "xarray", "DataArray"):
        return [*data.get_index(data.dims[0])]
    return [*getattr(data, "_fields", ())]  # of a named tuple


def _in_order(labels: list[Any], values: list[Any]) -> dict[str, Any]:
    """Two values as a dict of n and s, in that order. Contrary labels raise; unknown ones warn."""
    meanings = [_MEANINGS.get(str(label).strip().casefold()) for label in labels]
    is_in_order = all(x in (None, name) for x, name in zip(meanings, "ns", strict=False))
    if len(values) != 2 or not is_in_order:
        is_labelled = any(isinstance(label, str) for label in labels)
        found = f"the labels {listing(labels)}" if is_labelled else show(tuple(values))
        raise ValueError(f"its test data must be {_FORMS}, not {found}")
    if any(isinstance(label, str) and not x for label, x in zip(labels, meanings, strict=True)):
        warn(
            f"test data with the labels {listing(labels)} were read in order, as (n, s); "
            "label them n, and s or failures, to be sure"
        )
    return dict(zip("ns", values, strict=True))


def counts_of_type(data: Any) -> dict[str, Any]:
    """One type's test data as a dict with keys n, and s or failures or both; not yet checked."""
    if type(data) is tuple and len(data) == 2:
        return {"n": data[0], "s": data[1]}
    if isinstance(data, Mapping) or is_from(data, "pandas", "DataFrame"):
        if not _are_complete(data):
            needed = "the labels n, and s or failures"
            raise ValueError(f"its test data must have {needed}, not {listing(data) or 'none'}")
        return _quantities("its test data", data.items())
    if names := getattr(getattr(data, "dtype", None), "names", None):  # NumPy's records
        labels, values = [*names], [data[name] for name in names]
    elif iterates_its_values(data) and not isinstance(data, Set):
        labels, values = _labels_of(data), [*data]
    else:
        advice = ". Give a probability as Known(failure=...)" * isinstance(data, float)
        raise ArgumentTypeError(f"its test data must be {_FORMS}, not {show(data)}{advice}")
    if _are_complete(labels):
        return _quantities("its test data", zip(labels, values, strict=True))
    return _in_order(labels, values)


def _rows_of_types(frame: Any, types: Sequence[str]) -> list[int]:
    """Each type's row in a DataFrame. The index or any column may name them, if all agree."""
    places = [("the index", frame.index.get_level_values(i)) for i in range(frame.index.nlevels)]
    places += [(f"the column {show(label)}", column) for label, column in frame.items()]
    found: list[tuple[str, dict[str, list[int]]]] = []
    for place, names in places:
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            if isinstance(name, str):
                rows.setdefault(name, []).append(row)
        found.append((place, {type_: rows[type_] for type_ in types if type_ in rows}))
    place, rows = max(found, key=lambda item: len(item[1]))
    if missing := [type_ for type_ in types if type_ not in rows]:
        where = f"{place} lacks" if rows else "neither its index nor a column holds"
        raise ValueError(f"tests needs a row for each type, but {where} {listing(missing)}")
    for other, theirs in found:
        if len(theirs) == len(types) and theirs != rows:
            raise ValueError(
                f"in tests, both {place} and {other} name the types, but not in the same rows; "
                "leave one out"
            )
    for type_, its_rows in rows.items():
        if len(its_rows) > 1:
            raise ValueError(
                f"tests has {len(its_rows)} rows for the type {show(type_)}; add them up, or keep one"
            )
    return [rows[type_][0] for type_ in types]


def data_by_type(frame: Any, types: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The test data of each type, from a DataFrame with a row, or else a column, for each."""
    if not _are_complete(frame.columns):
        if not _are_complete(frame.index):
            found = listing(frame.columns) or "none"
            raise ValueError(f"tests must have the columns n, and s or failures, not {found}")
        frame = frame.T
    columns = {name: unwrap(x) for name, x in _quantities("tests", frame.items()).items()}
    return {
        type_: {name: column[row] for name, column in columns.items()}
        for type_, row in zip(types, _rows_of_types(frame, types), strict=True)
    }


def _checked_pair(given: Mapping[str, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Checked arrays of n and s, from n and either s or failures."""
    if all(type(value) is int for value in given.values()):
        tested, worked = with_s_and_k(as_counts(given)).values()
        return np.array(tested), np.array(worked)
    arrays = {name: as_numbers(name, value) for name, value in given.items()}
    shape = common_shape(arrays)
    n, part = (as_column(array.reshape(-1)).reshape(array.shape) for array in arrays.values())
    valid = are_counts(n) & are_counts(part) & (part <= n)
    if not valid.all():
        index = first_index(~valid)
        as_counts({key: np.broadcast_to(x, shape)[index] for key, x in arrays.items()}, index)
    return n, part if "s" in given else np.asarray(n - part)


def tested_and_worked(given: Mapping[str, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Checked arrays of n and s, from n, and s or failures, or both if they add up to n."""
    first, *others = (_checked_pair({"n": given["n"], x: given[x]}) for x in given if x != "n")
    if others and np.any(first[1] != others[0][1]):
        found = ", ".join(f"{name} = {show(value)}" for name, value in given.items())
        raise ValueError(f"s and failures must add up to n, but {found}")
    return first
