"""Checks of type names and test data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import are_counts, as_column, as_numbers, common_shape, first_index
from npi_fast.arrays.unwrapping import is_from
from npi_fast.domain import (
    as_counts,
    iterates_its_values,
    listing,
    show,
    with_s_and_k,
)
from npi_fast.errors import ArgumentTypeError
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.overloads import Frame
from npi_fast.systems.known import Known
from npi_fast.systems.labels import without_repeats

Tests = Mapping[str, Iterable[Any] | Known | Lifetimes] | Frame


def as_list(name: str, value: Any, holding: str) -> list[Any]:
    if not iterates_its_values(value):
        raise ArgumentTypeError(f"{name} must be a list of {holding}, not {show(value)}")
    return list(value)


def as_mapping(name: str, value: Any, holding: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ArgumentTypeError(f"{name} must map each type's name to {holding}, not {show(value)}")
    return value


def as_type_names(names: Iterable[Any]) -> tuple[str, ...]:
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
    """A mapping's values in the order of the types. It may hold other types too."""
    if is_from(given, "pandas", "Series"):
        given = without_repeats(name, given.index, given.array)
    mapping = as_mapping(name, given, holding)
    if any(kind not in mapping for kind in types):
        # A component such as 7 or (0, 1) is a type of its own name, which is that as text.
        mapping = {**{str(key): mapping[key] for key in mapping}, **mapping}
    if missing := [kind for kind in types if kind not in mapping]:
        raise ValueError(
            f"{name} lacks {holding} for the type {listing(missing)}; "
            f"it has {listing(given) or 'no types'}"
        )
    return [mapping[kind] for kind in types]


def _checked_pair(given: Mapping[str, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """n and s, from n and either s or failures."""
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
    first, *others = (_checked_pair({"n": given["n"], x: given[x]}) for x in given if x != "n")
    if others and np.any(first[1] != others[0][1]):
        found = ", ".join(f"{name} = {show(value)}" for name, value in given.items())
        raise ValueError(f"s and failures must add up to n, but {found}")
    return first
