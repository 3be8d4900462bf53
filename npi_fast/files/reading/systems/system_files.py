"""System files: a system, its test data and its costs, in TOML, JSON or Open-PSA."""

import codecs
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from npi_fast.advice import Option
from npi_fast.domain import as_flag, is_number, listing, show
from npi_fast.errors import ArgumentTypeError, warn
from npi_fast.files.reading.formats.decoding import FilePath, as_path
from npi_fast.files.reading.formats.opening import as_source
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet, read_lifetime_sheet
from npi_fast.files.reading.open_psa.models import is_open_psa, read_open_psa
from npi_fast.files.reading.sheets.findings import blaming
from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions
from npi_fast.files.reading.systems.documents import read_document
from npi_fast.files.reading.systems.drafts import Draft, Members, TestData
from npi_fast.files.reading.systems.own_files import own_draft
from npi_fast.files.reading.systems.records import TestRecords, is_plainly_lifetimes, read_records
from npi_fast.files.reading.systems.signatures import read_signature, read_signature_sheet
from npi_fast.files.reading.systems.supplying import supply_lifetimes, supply_records, supply_types
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree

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
