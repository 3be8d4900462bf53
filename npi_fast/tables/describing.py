"""Making a checked `Specification`, from a caller's arguments or from stored attributes."""

import json
from collections.abc import Mapping
from typing import Any

from npi_fast.errors import TableError, TooLargeError
from npi_fast.tables.chunking import chunk_shape, leaves_the_choice
from npi_fast.tables.question import Axes, Question
from npi_fast.tables.questions import question_with
from npi_fast.tables.specification import Specification

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "npi_format_version"
SPECIFICATION_ATTRIBUTE = "npi_specification"
DIGEST_ATTRIBUTE = "npi_digest"

# xarray holds each axis in memory, and Dask a length for each chunk along each axis.
LONGEST_AXIS = 10**8
MOST_CHUNKS = 10**9


def chunks_for(question: Question, axes: Axes, chunks: Any = None) -> tuple[int, ...]:
    lengths = {name: len(axis) for name, axis in axes.items()}
    if leaves_the_choice(chunks):
        chunks = question.preferred_chunks(axes)
    return chunk_shape(chunks, lengths, question.chunk_cells, question.chunk_priority(axes))


def describe(
    question: Question,
    given: Axes,
    chunks: Any,
    *,
    variables: Any = None,
    log: Any = False,
    dtype: Any = None,
) -> Specification:
    axes, variables, log, dtype = question.contents(given, variables, log, dtype)
    for name, axis in axes.items():
        if not (length := len(axis)):
            raise ValueError(f"the axis {name} is empty")
        if length > LONGEST_AXIS:
            raise TooLargeError(
                f"the axis {name} has {length:,} values, past the limit of {LONGEST_AXIS:,}; "
                "give a range with a step, or count failures and spares"
            )
    shape = chunks_for(question, axes, chunks)
    # Equal values must give equal text, however their range was written.
    axes = {
        name: range(axis[0], axis[-1] + axis.step, axis.step) if isinstance(axis, range) else axis
        for name, axis in axes.items()
    }
    specification = Specification(question, axes, variables, log, dtype, shape)
    if specification.chunk_count > MOST_CHUNKS:
        raise TooLargeError(
            f"a table of {specification.cells:,} cells would have {specification.chunk_count:,} "
            f"chunks, past the limit of {MOST_CHUNKS:,}"
        )
    return specification


def attributes_of(specification: Specification) -> dict[str, Any]:
    return {VERSION_ATTRIBUTE: FORMAT_VERSION, SPECIFICATION_ATTRIBUTE: specification.text}


def member_attributes(specification: Specification, name: str) -> dict[str, Any]:
    return {"long_name": specification.meaning(name), DIGEST_ATTRIBUTE: specification.digest}


def from_attributes(attributes: Mapping[str, Any], subject: str) -> Specification:
    version = attributes.get(VERSION_ATTRIBUTE)
    if type(version) is not int or version < 1:
        raise TableError(f"{subject} is not an npi-fast table")
    if version > FORMAT_VERSION:
        raise TableError(
            f"{subject} has table format version {version}, but this npi-fast reads up to version "
            f"{FORMAT_VERSION}; upgrade npi-fast"
        )
    try:
        fields = json.loads(attributes[SPECIFICATION_ATTRIBUTE])
        axes = {
            axis["name"]: axis["values"]
            if "values" in axis
            else range(axis["first"], axis["last"] + axis["step"], axis["step"])
            for axis in fields["axes"]
        }
        contents = {name: fields[name] for name in ("variables", "log", "dtype")}
        return describe(question_with(fields["variables"]), axes, fields["chunks"], **contents)
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise TableError(f"{subject} has a specification that cannot be read: {error}") from None
