"""System files: a system, its test data and its costs, in TOML or JSON."""

import json
import warnings
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from npi_fast.domain import as_count, excess_message, show
from npi_fast.files.reading.cases.vocabulary import DESIGN, TESTS
from npi_fast.files.reading.formats.small_files import FilePath, as_path
from npi_fast.files.reading.systems.documents import Entry, read_document
from npi_fast.files.reading.systems.signatures import read_signature
from npi_fast.planning.costs import as_amount
from npi_fast.systems.inputs import as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature

FORMAT_VERSION = 1
_STRUCTURES = ("subsystems", "network", "signature")

TestData = dict[str, tuple[int, int]]


class SystemFile(NamedTuple):
    """What a system file holds."""

    system: VotingSeries | Network | SurvivalSignature
    tests: TestData
    costs: dict[str, Fraction] | None
    subsystem_names: tuple[str, ...]


def _counts(fields: dict[str, Entry], keys: Sequence[str]) -> dict[str, int]:
    return {key: fields[key].whole() for key in keys if key in fields}


def _test_data(kind: Entry, fields: dict[str, Entry]) -> tuple[int, int]:
    counts = _counts(fields, TESTS)
    if len(counts) < 2:
        lack = "n" if "n" not in counts else "s or failures"
        raise kind.fault(f"the test data are missing {lack} (s of n tested components worked)")
    n = counts.get("n", sum(counts.values()))
    with kind.blamed():
        s = _part(counts, "s", "failures", "n", n)
        return as_count("n", n), s


def _part(counts: dict[str, int], part: str, rest: str, whole: str, total: int) -> int:
    """s or k, from itself or from the failures or spares."""
    given = {name: counts[name] for name in (part, rest) if name in counts}
    for name, count in given.items():
        if count > total:
            raise ValueError(excess_message(name, whole, count, total))
    if len(given) == 2 and sum(given.values()) != total:
        found = ", ".join(f"{name} = {count}" for name, count in {**given, whole: total}.items())
        raise ValueError(f"{part} and {rest} must add up to {whole}, but {found}")
    return given[part] if part in given else total - given[rest]


def _types(entry: Entry) -> tuple[TestData, dict[str, Fraction] | None]:
    tests, costs, table = {}, {}, entry.table()
    with entry.blamed():
        as_type_names(table)
    for name, kind in table.items():
        fields = kind.fields((), ("n", "s", "failures", "cost"))
        tests[name] = _test_data(kind, fields)
        if "cost" in fields:
            cost = fields["cost"].number()
            with kind.blamed():
                costs[name] = as_amount("cost", cost, may_be_zero=False)
    for name, kind in table.items():
        if costs and name not in costs:
            raise kind.fault("the cost is missing; give one for every type or for none")
    return tests, costs or None


def _by_type(entry: Entry, tests: TestData) -> dict[str, Entry]:
    table = entry.table()
    for name in table:
        if name not in tests:
            raise entry.unknown("type (with no test data under types)", name, list(tests))
    return table


def _series(entry: Entry, tests: TestData) -> tuple[VotingSeries, tuple[str, ...]]:
    number_of = {name: kind for kind, name in enumerate(tests)}
    k, cells, names = [], {}, dict[str, None]()
    for part, subsystem in enumerate(entry.items()):
        fields = subsystem.fields(("components",), ("k", "spares", "name"))
        counts = {name: x.whole() for name, x in _by_type(fields["components"], tests).items()}
        needs = _counts(fields, DESIGN)
        if not needs:
            raise subsystem.fault("the key 'k' is missing")
        with subsystem.blamed():
            k.append(_part(needs, "k", "spares", "m", sum(counts.values())))
        cells.update({(number_of[name], part): count for name, count in counts.items() if count})
        name = fields["name"].text() if "name" in fields else str(part + 1)
        if name in names:
            raise subsystem.fault(f"another subsystem is called {show(name)} already")
        names[name] = None
    if not k:
        raise entry.fault("there must be at least one subsystem")
    return VotingSeries._of(k, tuple(tests), cells), tuple(names)


def _network(entry: Entry, tests: TestData) -> Network:
    fields = entry.fields(("edges", "components"), ("source", "sink", "directed"))
    types = {
        name: [node.text() for node in nodes.items()]
        for name, nodes in _by_type(fields["components"], tests).items()
    }
    source = fields["source"].text() if "source" in fields else "s"
    sink = fields["sink"].text() if "sink" in fields else "t"
    known, edges = {source, sink}.union(*types.values()), []
    for edge in fields["edges"].items():
        edges.append(ends := [end.text() for end in edge.items()])
        if len(ends) != 2:
            raise edge.fault(f"an edge joins two nodes, not {len(ends)}")
        for end in ends:
            if end not in known:
                raise edge.fault(
                    f"the node {show(end)} has no type under components, and is neither the "
                    f"source {show(source)} nor the sink {show(sink)}"
                )
    directed = "directed" in fields and fields["directed"].flag()
    with entry.blamed():
        return Network(edges, types, source, sink, directed)


def _in_any_case(heading: str, tests: TestData) -> str:
    alike = [name for name in tests if name.casefold() == heading.casefold()]
    return alike[0] if len(alike) == 1 else heading


def _signature(
    entry: Entry, tests: TestData, folder: Path, encoding: str | None
) -> SurvivalSignature:
    path = folder / entry.text().replace("\\", "/")
    if not path.is_file():
        raise entry.fault(f"there is no file {path}")
    with entry.blamed():
        signature = read_signature(path, encoding=encoding)
    names = [_in_any_case(name, tests) for name in signature.types]
    _by_type(Entry(dict.fromkeys(names), entry.place), tests)
    if tuple(names) == signature.types:
        return signature
    shares = np.array(signature._exact_entries, object).reshape(signature.table.shape)
    with entry.blamed():
        return SurvivalSignature(names, shares)


def _contents(document: Entry, folder: Path, encoding: str | None) -> SystemFile:
    # The version comes first, since a later format may have keys that this one lacks.
    version = document.table().get("format_version")
    if version is not None and version.whole() != FORMAT_VERSION:
        raise version.fault(
            f"this release reads version {FORMAT_VERSION}, not {version.whole()}; a later version "
            "needs a later npi-fast"
        )
    fields = document.fields(("types",), ("format_version", *_STRUCTURES))
    tests, costs = _types(fields["types"])
    if sum(key in fields for key in _STRUCTURES) != 1:
        raise document.fault("give exactly one of subsystems, network and signature")
    if "subsystems" in fields:
        series, names = _series(fields["subsystems"], tests)
        return SystemFile(series, tests, costs, names)
    if "network" in fields:
        return SystemFile(_network(fields["network"], tests), tests, costs, ())
    return SystemFile(_signature(fields["signature"], tests, folder, encoding), tests, costs, ())


def _refuse_a_sheet(file: Path, encoding: str | None) -> None:
    """For a file that is neither TOML nor JSON: say what to do, if it is a signature or a sheet."""
    try:
        with warnings.catch_warnings(action="ignore"):
            types = read_signature(file, encoding=encoding).types
    except (ValueError, ImportError):
        if file.suffix.lower() not in (".csv", ".tsv", ".xlsx", ".parquet"):
            return
        raise ValueError(
            f"{file} is a sheet, but a system file is TOML or JSON. It can name a signature's "
            "sheet with the key signature; and npi bounds --input reads a sheet of cases"
        ) from None
    name, *keys = (json.dumps(text, ensure_ascii=False) for text in (file.name, *types))
    raise ValueError(
        f"{file} is a survival signature, which has no test data. Give them in a TOML file beside "
        f"it, and name that instead:\n  signature = {name}\n  [types]\n"
        + "\n".join(f"  {key} = {{ n = ..., s = ... }}" for key in keys)
    ) from None


def read_system(path: FilePath, *, encoding: str | None = None) -> SystemFile:
    """Read a system file, in TOML or JSON.

    Parameters
    ----------
    path : str or Path
    encoding : str, optional
        The file's code page, if it is not Unicode.

    Returns
    -------
    named tuple
        `system`; `tests`, as `bounds` and `allocate` take them; `costs`, or None; and
        `subsystem_names`, which is empty unless the system is a `VotingSeries`.

    Raises
    ------
    ValueError
        For a mistake in the file. The message names its place, and counts lists from 1.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pumps.toml")
    ...     _ = path.write_text('''
    ...         types.pump = { n = 3, s = 2 }
    ...         subsystems = [{ k = 1, components = { pump = 2 } }]
    ...     ''')
    ...     read = npi.read_system(path)
    >>> read.system.bounds(read.tests, exact=True)
    Bounds(lower=mpq(7,10), upper=mpq(9,10))
    """
    file = as_path(path)
    try:
        document = read_document(file, encoding)
    except ValueError:
        if file.is_file() and file.suffix.lower() not in (".toml", ".json"):
            _refuse_a_sheet(file, encoding)
        raise
    with Entry(None, str(path)).blamed():
        return _contents(document, file.parent, encoding)
