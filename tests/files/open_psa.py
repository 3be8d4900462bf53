"""Writing Open-PSA models for the tests."""

import re
from fractions import Fraction
from pathlib import Path

import pytest

from npi_fast.files.reading.open_psa.model import read_open_psa

TIME = "<system-mission-time/>"


def tag(name, /, *contents, **attributes):
    """An element. Among its contents a number is a <float>, and a bare word an <event>."""
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(map(_content, contents))}</{name}>"


def _content(item):
    if not isinstance(item, str):
        return f'<float value="{item}"/>'
    return item if item.lstrip().startswith("<") else f'<event name="{item}"/>'


def gate(name, formula, **attributes):
    return tag("define-gate", formula, name=name, **attributes)


def event(name, *value, **attributes):
    return tag("define-basic-event", *value, name=name, **attributes)


def parameter(name, *value, **attributes):
    """A definition, or without a value a reference."""
    return tag("define-parameter" if value else "parameter", *value, name=name, **attributes)


def model(*definitions):
    """One fault tree, whose definitions are on the lines from 2 on."""
    lines = "\n".join(definitions)
    return f'<opsa-mef><define-fault-tree name="plant">\n{lines}\n</define-fault-tree></opsa-mef>\n'


def read_paths(*paths, mission_time=8760, types=None, top=None, encoding=None):
    return read_open_psa(paths, mission_time, types or {}, top, encoding)


def read_files(*contents, **options):
    """From a.xml, b.xml and so on, in the current folder."""
    paths = [Path(f"{letter}.xml") for letter in "abcdef"[: len(contents)]]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_paths(*paths, **options)


def read(*definitions, **options):
    return read_files(model(*definitions), **options)


def failure(*definitions, **options):
    """The exact probability of the top event."""
    tree, tests = read(*definitions, **options)
    lower, upper = tree.failure_bounds(tests, exact=True)
    assert lower == upper
    return Fraction(int(lower.numerator), int(lower.denominator))


def refused(*words, line=None, kind=ValueError):
    """Expect an error with these words in order, at this line of a.xml."""
    place = rf"^a\.xml, line {line}: .*" if line else ""
    return pytest.raises(kind, match=place + ".*".join(map(re.escape, words)))
