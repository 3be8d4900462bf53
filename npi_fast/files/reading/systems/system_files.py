"""System files: a system, its test data and its costs, in TOML, JSON or Open-PSA.

Giving a system the types that a caller lists, and the data of its sheets.
"""

import codecs
import json
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from npi_fast.core.arguments import as_flag, is_number, listing, show
from npi_fast.errors import ArgumentTypeError, Option, naming, warn
from npi_fast.files.reading.formats import as_source
from npi_fast.files.reading.formats.text import FilePath, as_path
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet, read_lifetime_sheet
from npi_fast.files.reading.open_psa.model import is_open_psa, read_open_psa
from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions
from npi_fast.files.reading.sheets.row_checks import blaming
from npi_fast.files.reading.systems.documents import read_document
from npi_fast.files.reading.systems.drafts import Draft, Members, Names, TestData
from npi_fast.files.reading.systems.native_format import own_draft
from npi_fast.files.reading.systems.records import TestRecords, is_plainly_lifetimes, read_records
from npi_fast.files.reading.systems.signatures import read_signature, read_signature_sheet
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree

_MOST_FAULTS = 20  # each takes a search for a like name
_NO_NAMES = "only the events of a fault tree and the nodes of a network can be put into types"

Fault = tuple[int, str, Callable[[], str]]  # a row or 0, its unknown name, and what to say of that


def supply_types(draft: Draft, types: Mapping[str, Sequence[str]]) -> None:
    """Each text is a name, a list of names, or a pattern."""
    if draft.noun is None:
        raise ValueError(_NO_NAMES)
    groups: Members = {}
    for kind, texts in types.items():
        parts = groups[kind] = []
        for found, unknown in map(draft.components.in_list, texts):
            if unknown:
                raise ValueError(f"in the type {show(kind)}: {draft.lack_of(unknown[0])}")
            parts += found
        if not parts:
            raise ValueError(f"the type {show(kind)} lists no {draft.noun}")
    draft.regroup(groups)


def _lack_of_type(draft: Draft, name: str, remark: str = "") -> str:
    if name in draft.gates:
        return draft.lack_of(name)
    if draft.noun is None:
        return f"the system has no type {show(name)}; it has {listing(draft.members)}"
    hint = Names(draft.members).hint(name)
    return f"the system has no type or {draft.noun} {show(name)}{remark}{hint}"


class _SheetNames:
    """Finds the system's types by a sheet's names, and gathers the names that it lacks."""

    def __init__(self, draft: Draft, sheet: str) -> None:
        self._draft, self._sheet = draft, sheet
        self.faults: list[Fault] = []
        self.spellings: dict[str, str] = {}  # the sheet's, by the system's

    def place(self, row: int) -> str:
        return f"{self._sheet}, row {row}" if row else self._sheet

    def add(self, name: str, row: int, kind: str | None, remark: str = "") -> None:
        """`kind` is the type that the name stands for, if any."""
        draft = self._draft
        if kind is None and (part := draft.components.find(name)):  # known, so never skipped
            kind = next(kind for kind, parts in draft.members.items() if part in parts)
            raise ValueError(
                f"{self.place(row)}: {show(name)} is of the type {show(kind)}, and a type's data "
                "are given once for all"
            )
        if kind is None:
            self.faults.append((row, name, partial(_lack_of_type, draft, name, remark)))
        elif (other := self.spellings.setdefault(kind, name)) != name:
            raise ValueError(
                f"{self.place(row)}: {show(other)} and {show(name)} both name the type "
                f"{show(kind)}; spell it in one way"
            )

    def end(self, skip_unknown: bool) -> None:
        sheet, faults = self._sheet, sorted(self.faults, key=lambda fault: fault[0])
        if skip_unknown and faults:
            names = dict.fromkeys(name for _, name, _ in faults)
            warn(f"{sheet}: {len(names):,} unknown names were left out: {listing(names)}")
        elif faults:
            lines = [f"row {row}: " * bool(row) + why() for row, _, why in faults[:_MOST_FAULTS]]
            lines += [f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
            is_short = len(lines) == 1 and faults[0][0]
            start = f"{sheet}, " if is_short else f"{sheet} does not fit the system:\n  "
            advice = f"If the sheet also serves other systems, add {Option('skip_unknown', True)}"
            raise ValueError(start + "\n  ".join(lines) + f"\n{advice}")
        if not self.spellings:
            types = listing(self._draft.members)
            raise ValueError(f"{sheet} names none of the system's types: {types}")


def _groups(draft: Draft, records: TestRecords, faults: list[Fault]) -> Members:
    groups: Members = {}
    for name, record in records._by_type.items():
        if record.lists and draft.noun is None:
            raise ValueError(f"{records._name}, row {record.lists[0][0]}: {_NO_NAMES}")
        for row, text in record.lists:
            found, unknown = draft.components.in_list(text)
            faults += [(row, part, partial(draft.lack_of, part)) for part in unknown]
            if found:
                groups.setdefault(name, []).extend(found)
    return groups


def supply_records(draft: Draft, records: TestRecords, skip_unknown: bool) -> dict[str, str]:
    """Gives the system's spelling of each of the sheet's types that it has."""
    if records._is_of_events and not draft.gates:
        raise ValueError(
            f"{records._name}: outside a fault tree, a probability could be of failing or of working; "
            f"say which, with {naming('failure_probability')} or {naming('reliability')}"
        )
    found = _SheetNames(draft, records._name)
    grouped = Names(kind for kind, parts in draft.members.items() if parts != [kind])
    groups = _groups(draft, records, found.faults)
    listed = {name: grouped.find(name) or name for name in groups}
    with blaming(records._name):
        draft.regroup({listed[name]: parts for name, parts in groups.items()})
    types = Names(draft.members)
    remark = f", and the row lists no {draft.noun}s for it in a column events"
    for name, record in records._by_type.items():
        if name in listed or not record.lists:
            found.add(name, record.row, listed.get(name) or types.find(name), remark)
    found.end(skip_unknown)
    for kind, name in found.spellings.items():
        draft.undeclared.pop(kind, None)
        if (data := records._by_type[name].data) is not None:
            draft.tests[kind] = data
    return {name: kind for kind, name in found.spellings.items()}


def _only_type(draft: Draft, types: Sequence[str], sheet: str) -> str:
    """That which a sheet with no column of types must be of."""
    lacking = [kind for kind in types if kind not in draft.tests]
    if len(fitting := lacking or types) == 1:
        return fitting[0]
    raise ValueError(
        f"{sheet} names no type, and could be of any of the system's types"
        f"{' that lack data' * bool(lacking)}: {listing(fitting)}. Add a column type, or name one "
        f"with {naming('group')}"
    )


def supply_lifetimes(
    draft: Draft,
    types: Sequence[str],
    sheet: LifetimeSheet,
    recorded: Collection[str],
    skip_unknown: bool,
) -> list[str]:
    """Gives the types that got data. The system uses `types`; test records served `recorded`."""
    found, names = _SheetNames(draft, sheet.name), Names(draft.members)
    is_unnamed = [*sheet.by_type] == [""]
    for name in sheet.by_type:
        row = sheet.first_rows.get(name, 0) if name else 0
        kind = _only_type(draft, types, sheet.name) if is_unnamed else names.find(name)
        found.add(name, row, kind)
        if kind in recorded:
            raise ValueError(
                f"{found.place(row)}: the type {show(kind)} has data among the test records too; "
                "give it either those or lifetimes"
            )
    found.end(skip_unknown)
    draft.tests.update({kind: sheet.by_type[name] for kind, name in found.spellings.items()})
    return [*found.spellings]


MISSION_TIME = 8760
_SNIFFED_BYTES = 2**21


class SystemFile(NamedTuple):
    """What a system file holds."""

    system: VotingSeries | Network | SurvivalSignature | FaultTree
    tests: TestData
    costs: dict[str, Fraction] | None
    subsystem_names: tuple[str, ...]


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
            f"sheet with the key signature; {Option('tests')} takes a sheet of test records, and "
            f"{Option('lifetimes')} one of times; and npi bounds --input reads a sheet of cases"
        ) from None
    name, *keys = (json.dumps(text, ensure_ascii=False) for text in (file.name, *types))
    raise ValueError(
        f"{file} is a survival signature, which has no test data. Give them with {Option('tests')}; "
        f"or in a TOML file beside it, and name that instead:\n  signature = {name}\n  [types]\n"
        + "\n".join(f"  {key} = {{ n = ..., s = ... }}" for key in keys)
    ) from None


def unless_utf8(path: FilePath, encoding: str | None) -> str | None:
    """One encoding serves both a system and a sheet, but is not meant for a file that is UTF-8."""
    if encoding is None or not Path(path).is_file():
        return encoding
    with Path(path).open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    try:
        return encoding if codecs.getincrementaldecoder("utf-8")().decode(start).isascii() else None
    except UnicodeError:
        return encoding


def _of_tree(tree: FaultTree, tests: TestData) -> Draft:
    gates, own = tree.gates, tree.types

    def build(members: Members) -> FaultTree:
        return tree if members == own else FaultTree(gates, members, tree.top)

    return Draft(dict(own), tests, build, gates=gates)


def _of_own_file(file: Path, options: SheetOptions, top: str | None, has_sheet: bool) -> Draft:
    try:
        document = read_document(file, options.encoding)
    except ValueError:
        if not file.is_file() or file.suffix.lower() in (".toml", ".json"):
            raise
        if not has_sheet or file.suffix.lower() not in (".csv", ".tsv", ".xlsx", ".parquet"):
            _refuse_a_sheet(file, options.encoding)
            raise
        signature = read_signature_sheet(file, options)
        return Draft({name: [] for name in signature.types}, {}, lambda _: signature)
    with blaming(file):
        return own_draft(document, file.parent, options, top, has_sheet)


def read_draft(
    files: Sequence[Path],
    encoding: str | None,
    mission_time: Any,
    types: Mapping[str, list[str]] | None,
    top: str | None,
    has_sheet: bool,
    options: SheetOptions | None = None,
) -> Draft:
    """`mission_time` is None unless one was asked for. `options` are for a signature's sheet."""
    encoding = unless_utf8(files[0], encoding) if has_sheet else encoding
    others = [file for file in files if not is_open_psa(file)]
    if not others:
        hours = MISSION_TIME if mission_time is None else mission_time
        return _of_tree(
            *read_open_psa(files, mission_time=hours, types=types, top=top, encoding=encoding)
        )
    if len(files) > 1:
        others[0].open("rb").close()  # that it is missing says more
        raise ValueError(
            f"only an Open-PSA model can be in several files, and {others[0]} is not one; a sheet "
            f"of test records goes after {Option('tests')}"
        )
    draft = _of_own_file(
        files[0], (options or SheetOptions())._replace(encoding=encoding), top, has_sheet
    )
    if mission_time is not None:
        raise ValueError(f"a mission time is for an Open-PSA model, and {files[0]} is not one")
    if types:
        supply_types(draft, types)
    return draft


def completed(
    draft: Draft,
    name: str,
    records: TestRecords | None,
    lifetimes: LifetimeSheet | None,
    skip_unknown: bool,
) -> tuple[SystemFile, dict[str, Fraction]]:
    """Also the sheet's costs of a test, by the system's names."""
    spelled = {} if records is None else supply_records(draft, records, skip_unknown)
    named = [] if records is None else [(records._name, [*spelled.values()])]
    with blaming(name):
        if lifetimes is None:  # a misspelt name explains more than the structure that it breaks
            draft.check_declared()
        system = draft.build(draft.members)
    if lifetimes is not None:
        recorded = {spelled.get(kind, "") for kind in (records.tests if records else ())}
        kinds = supply_lifetimes(draft, system._types, lifetimes, recorded, skip_unknown)
        named.append((lifetimes.name, kinds))
        with blaming(name):
            draft.check_declared()
    present = {*system._types}
    for sheet, kinds in named:
        if idle := [kind for kind in kinds if kind not in present]:
            warn(f"{sheet} names {listing(idle)}, which the top does not depend on")
    costs = ((records and records.costs) or {}).items()
    return SystemFile(system, draft.tests, draft.costs, draft.subsystem_names), {
        spelled[kind]: cost for kind, cost in costs if spelled.get(kind) in present
    }


@contextmanager
def _pointing_to(function: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.add_note(f"{function} takes a sheet's options, and read_system takes its result")
        raise


def _sheet_at(path: FilePath, encoding: str | None, ignored: Ignored) -> tuple[str, SheetOptions]:
    return as_source(Path(path)), SheetOptions({}, ignored, encoding=unless_utf8(path, encoding))


def _as_lifetimes(lifetimes: Any, encoding: str | None, ignored: Ignored) -> LifetimeSheet:
    if isinstance(lifetimes, str | os.PathLike):
        with _pointing_to("read_lifetimes"):
            return read_lifetime_sheet(*_sheet_at(lifetimes, encoding, ignored))
    by_type = {"": lifetimes} if isinstance(lifetimes, Lifetimes) else lifetimes
    if not isinstance(by_type, Mapping) or not all(
        isinstance(name, str) and isinstance(data, Lifetimes) for name, data in by_type.items()
    ):
        raise ArgumentTypeError(
            f"lifetimes must be a path, or map types' names to Lifetimes; not {show(lifetimes)}"
        )
    return LifetimeSheet("lifetimes", by_type, {})


def _as_files(path: Any) -> list[Path]:
    is_one = isinstance(path, str | bytes | os.PathLike) or not isinstance(path, Iterable)
    if not (files := [as_path(x) for x in ([path] if is_one else path)]):
        raise ValueError("path must name at least one file")
    return files


def _as_groups(types: Any) -> dict[str, list[str]] | None:
    if types is None or not as_mapping("types", types, "its events"):
        return None
    return {
        kind: [*map(str, as_list(f"the type {show(kind)}", types[kind], "names"))]
        for kind in as_type_names(types)
    }


def read_system(
    path: FilePath | Iterable[FilePath],
    *,
    encoding: str | None = None,
    mission_time: float = MISSION_TIME,
    types: Mapping[str, Iterable[str]] | None = None,
    top: str | None = None,
    tests: FilePath | TestRecords | None = None,
    lifetimes: FilePath | Mapping[str, Lifetimes] | Lifetimes | None = None,
    skip_unknown: bool = False,
    ignore: str | Iterable[str] = (),
) -> SystemFile:
    """Read a system file, in TOML or JSON, or an Open-PSA model.

    Parameters
    ----------
    path : str, Path, or a list of them
        Only an Open-PSA model can be in several files.
    encoding : str, optional
        The code page of a file that is not Unicode.
    mission_time : float
        For an Open-PSA model's laws of failure; a year in hours by default.
    types : mapping, optional
        For a type's name, its events in a fault tree, or its nodes in a network.
    top : str, optional
        The gate to take as a fault tree's top.
    tests : str, Path or TestRecords, optional
        A sheet of test records, or what `read_tests` made of one. It supplies or replaces the data
        of the types that it names, and may put events into types.
    lifetimes : str, Path or mapping, optional
        A sheet of lifetimes, or what `read_lifetimes` made of one. It supplies or replaces data
        too, but not those of `tests`. One that names no type serves the only type that lacks data.
    skip_unknown : bool
        Leave out, with a warning, the sheets' names that the system lacks.
    ignore : str or list of str, optional
        The headers of columns that are left out on purpose; "all" is every one that is not read.

    Returns
    -------
    named tuple
        `system`; `tests`, with (n, s), a `Known` or `Lifetimes` for each type that has data;
        `costs` of components, or None; and `subsystem_names`, which is empty except for a
        `VotingSeries`.

    Raises
    ------
    ValueError
        For a mistake in a file, or an argument that cannot apply to it. The message names its
        place, and counts lists from 1.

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
    >>> read = npi.read_system("docs/examples/plant.xml", tests="docs/examples/records.csv")
    >>> read.tests["pump"]
    (60, 58)
    """
    files, groups, ignored = _as_files(path), _as_groups(types), Ignored(ignore, is_shared=True)
    if not isinstance(top, str | None):
        raise ArgumentTypeError(f"top must be a gate's name, not {show(top)}")
    if as_flag("skip_unknown", skip_unknown) and tests is None and lifetimes is None:
        raise ValueError("skip_unknown is about a sheet: give tests too, or lifetimes")
    if isinstance(tests, str | os.PathLike):
        sheet = _sheet_at(tests, encoding, ignored)
        try:
            with _pointing_to("read_tests"):
                tests = read_records(*sheet)
        except ValueError:
            if lifetimes is not None or not is_plainly_lifetimes(*sheet):
                raise
            tests, lifetimes = None, sheet[0]
    elif not isinstance(tests, TestRecords | None):
        raise ArgumentTypeError(f"tests must be a path, or come from read_tests; not {show(tests)}")
    is_default = mission_time is None or (is_number(mission_time) and mission_time == MISSION_TIME)
    timed = None if lifetimes is None else _as_lifetimes(lifetimes, encoding, ignored)
    hours, has_sheet = None if is_default else mission_time, tests is not None or timed is not None
    draft = read_draft(files, encoding, hours, groups, top, has_sheet, SheetOptions({}, ignored))
    ignored.check()
    return completed(draft, str(files[0]), tests, timed, skip_unknown)[0]
