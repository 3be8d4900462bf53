"""Making a checked `Specification`, from a caller's arguments or from stored attributes."""

import json
from collections.abc import Mapping
from typing import Any

from npi_fast.errors import ArgumentTypeError, TableError, TooLargeError
from npi_fast.tables.chunking import chunk_shape, has_free_axes, leaves_the_choice
from npi_fast.tables.question import Axes, Contents, Question, check_lengths
from npi_fast.tables.questions import question_named, question_with
from npi_fast.tables.specification import Specification

FORMAT_VERSION = 2  # the newest; a table is written in the oldest that can hold it
VERSION_ATTRIBUTE = "npi_format_version"
SPECIFICATION_ATTRIBUTE = "npi_specification"
DIGEST_ATTRIBUTE = "npi_digest"

MOST_CHUNKS = 10**9  # Dask holds a length for each chunk along each axis


def chunks_for(question: Question, axes: Axes, chunks: Any = None) -> tuple[int, ...]:
    lengths = {name: len(axis) for name, axis in axes.items()}
    if leaves_the_choice(chunks):
        chunks = question.preferred_chunks(axes)
    # Only where needed, since a cell's cost may take a kernel to estimate.
    cells = question.chunk_cells(axes) if has_free_axes(chunks, lengths) else 1
    return chunk_shape(chunks, lengths, cells, question.chunk_priority(axes))


def describe_call(name: Any, arguments: Mapping[str, Any], chunks: Any) -> Specification:
    """The table that a caller asks for."""
    question = question_named(name)
    for argument in arguments:
        if not question.takes(argument):
            known = ", ".join([*question.required, *question.optional])
            raise ArgumentTypeError(f"{name} has no axis or option {argument}; it takes {known}")
    for argument in question.required:
        if argument not in arguments:
            raise ArgumentTypeError(f"a table of {name} needs {argument}")
    return _specified(*question.asked(arguments), chunks)


def describe(question: Question, given: Contents, chunks: Any) -> Specification:
    return _specified(question, question.contents(given), chunks)


def _specified(question: Question, contents: Contents, chunks: Any) -> Specification:
    axes, variables, log, dtype = contents
    check_lengths(axes)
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
    version = specification.question.format_version
    return {VERSION_ATTRIBUTE: version, SPECIFICATION_ATTRIBUTE: specification.text}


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
        if version == 1:
            question = question_with(fields["variables"])
        else:
            question = question_named(fields["question"]).with_settings(fields["settings"])
        contents = Contents(axes, fields["variables"], fields["log"], fields["dtype"])
        return describe(question, contents, fields["chunks"])
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        raise TableError(f"{subject} has a specification that cannot be read: {error}") from None
