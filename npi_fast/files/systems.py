"""System files: a system, its test data and its costs, in TOML or JSON."""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from npi_fast.domain import as_counts, show
from npi_fast.files.documents import Entry, read_document
from npi_fast.files.signatures import read_signature
from npi_fast.files.small_files import FilePath, as_path
from npi_fast.systems.inputs import as_amount, as_type_names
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


def _types(entry: Entry) -> tuple[TestData, dict[str, Fraction] | None]:
    tests, costs, table = {}, {}, entry.table()
    with entry.blamed():
        as_type_names(table)
    for name, kind in table.items():
        fields = kind.fields((), ("n", "s", "cost"))
        for key in "ns":
            if key not in fields:
                raise kind.fault(
                    f"the test data are missing {key} (s of n tested components worked)"
                )
        n, s = tests[name] = fields["n"].whole(), fields["s"].whole()
        with kind.blamed():
            as_counts({"n": n, "s": s})
            if "cost" in fields:
                costs[name] = as_amount("cost", fields["cost"].value, may_be_zero=False)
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
        fields = subsystem.fields(("k", "components"), ("name",))
        counts = {name: x.whole() for name, x in _by_type(fields["components"], tests).items()}
        k.append(fields["k"].whole())
        if k[-1] > (m := sum(counts.values())):
            raise subsystem.fault(f"k must not exceed m, but k = {k[-1]} and m = {m}")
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


def _signature(
    entry: Entry, tests: TestData, folder: Path, encoding: str | None
) -> SurvivalSignature:
    path = folder / entry.text().replace("\\", "/")
    if not path.is_file():
        raise entry.fault(f"there is no file {path}")
    with entry.blamed():
        signature = read_signature(path, encoding=encoding)
    _by_type(Entry(dict.fromkeys(signature.types), entry.place), tests)
    return signature


def _contents(document: Entry, folder: Path, encoding: str | None) -> SystemFile:
    # The version comes first, since a later format may have keys that this one lacks.
    version = document.table().get("format_version")
    if version is not None and version.whole() != FORMAT_VERSION:
        raise version.fault(
            f"this release reads version {FORMAT_VERSION}, not {version.whole()}; a later version "
            "needs a later npi-fast"
        )
    fields = document.fields(("types",), ("format_version", "description", *_STRUCTURES))
    tests, costs = _types(fields["types"])
    if sum(key in fields for key in _STRUCTURES) != 1:
        raise document.fault("give exactly one of subsystems, network and signature")
    if "subsystems" in fields:
        series, names = _series(fields["subsystems"], tests)
        return SystemFile(series, tests, costs, names)
    if "network" in fields:
        return SystemFile(_network(fields["network"], tests), tests, costs, ())
    return SystemFile(_signature(fields["signature"], tests, folder, encoding), tests, costs, ())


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
    document = read_document(file, encoding)
    with Entry(None, str(path)).blamed():
        return _contents(document, file.parent, encoding)
