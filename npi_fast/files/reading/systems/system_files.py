"""Opening a system's file, in TOML, JSON or Open-PSA, together with the sheets of its data."""

import codecs
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from npi_fast.core.arguments import as_flag, is_number, listing, show
from npi_fast.errors import ArgumentTypeError, Option, warn
from npi_fast.files.reading.formats import as_source
from npi_fast.files.reading.formats.text import FilePath, as_path
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet, read_lifetime_sheet
from npi_fast.files.reading.open_psa.model import is_open_psa, read_open_psa
from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions
from npi_fast.files.reading.sheets.row_checks import prefix_errors
from npi_fast.files.reading.systems import records
from npi_fast.files.reading.systems.builder import NO_NAMES, Members, SheetMerger, SystemBuilder
from npi_fast.files.reading.systems.documents import read_document
from npi_fast.files.reading.systems.native_format import read_native_format
from npi_fast.files.reading.systems.records import TestData, TestRecords
from npi_fast.files.reading.systems.signatures import read_signature, read_signature_sheet
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.systems import type_names
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree

MISSION_TIME = 8760  # the default, in hours
_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_SNIFFED_BYTES = 2**21


class SystemFile(NamedTuple):
    """What `read_system` gives: a system, with its test data, costs and subsystems' names."""

    system: VotingSeries | Network | SurvivalSignature | FaultTree
    tests: TestData
    costs: dict[str, Fraction] | None
    subsystem_names: tuple[str, ...]


def _refuse_a_sheet(file: Path, encoding: str | None) -> None:
    """Raise an error that says what to do, if a system's file is really a signature or a sheet."""
    try:
        with warnings.catch_warnings(action="ignore"):
            types = read_signature(file, encoding=encoding).types
    except (ValueError, ImportError):
        if file.suffix.lower() not in _SHEET_SUFFIXES:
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


def encoding_for(path: FilePath, encoding: str | None) -> str | None:
    """The encoding to read one of several files with: the shared option `encoding`, or None
    (detect it) if the file starts with valid UTF-8 that is not just ASCII."""
    if encoding is None or not Path(path).is_file():
        return encoding
    with Path(path).open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    try:
        return encoding if codecs.getincrementaldecoder("utf-8")().decode(start).isascii() else None
    except UnicodeError:
        return encoding


def _open_native(
    file: Path, options: SheetOptions, top: str | None, has_sheet: bool
) -> SystemBuilder:
    """Read a TOML or JSON file; or a bare signature, if a sheet has its test data."""
    try:
        document = read_document(file, options.encoding)
    except ValueError:
        if not file.is_file() or file.suffix.lower() in (".toml", ".json"):
            raise
        if not has_sheet or file.suffix.lower() not in _SHEET_SUFFIXES:
            _refuse_a_sheet(file, options.encoding)
            raise
        signature = read_signature_sheet(file, options)
        return SystemBuilder({name: [] for name in signature.types}, lambda _: signature)
    with prefix_errors(file):
        return read_native_format(document, file.parent, options, top, has_sheet)


def assign_types(builder: SystemBuilder, types: Members) -> None:
    """Give components their types. `types` maps each type to its components' names or patterns."""
    if builder.noun is None:
        raise ValueError(NO_NAMES)
    groups: Members = {name: [] for name in types}
    for name, texts in types.items():
        for found, unknown in map(builder.components.find_all, texts):
            if unknown:
                cause = builder.why_no_component(unknown[0])
                raise ValueError(f"in the type {show(name)}: {cause}")
            groups[name] += found
        if not groups[name]:
            raise ValueError(f"the type {show(name)} lists no {builder.noun}")
    builder.regroup(groups)


def open_system(
    files: Sequence[Path],
    encoding: str | None,
    mission_time: Any,
    types: Members | None,
    top: str | None,
    has_sheet: bool,
    options: SheetOptions | None = None,
) -> SystemBuilder:
    """Read a system's files in any format. `has_sheet` says that a sheet of data will be merged
    in later. `mission_time` is None unless asked for; `options` are for a signature's sheet."""
    encoding = encoding_for(files[0], encoding) if has_sheet else encoding
    if not (others := [file for file in files if not is_open_psa(file)]):
        hours = MISSION_TIME if mission_time is None else mission_time
        tree, tests = read_open_psa(files, hours, types or {}, top, encoding)
        gates, as_read = tree.gates, tree.types

        def build(members: Members) -> FaultTree:
            return tree if members == as_read else FaultTree(gates, members, tree.top)

        return SystemBuilder(dict(as_read), build, tests, gates=gates)
    if len(files) > 1:
        others[0].open("rb").close()  # if it is missing, that is the better message
        raise ValueError(
            f"only an Open-PSA model can be in several files, and {others[0]} is not one; a sheet "
            f"of test records goes after {Option('tests')}"
        )
    options = (options or SheetOptions())._replace(encoding=encoding)
    builder = _open_native(files[0], options, top, has_sheet)
    if mission_time is not None:
        raise ValueError(f"a mission time is for an Open-PSA model, and {files[0]} is not one")
    if types:
        assign_types(builder, types)
    return builder


def finish_system(
    builder: SystemBuilder,
    file: str,
    tests: TestRecords | None,
    lifetimes: LifetimeSheet | None,
    skip_unknown: bool,
) -> tuple[SystemFile, dict[str, Fraction]]:
    """The finished system with its sheets' data merged in, and each type's cost of a test."""
    by_type: Mapping[str, records.TypeRecord] = {}
    if tests is not None:
        sheet, as_written, needs_tree = records.unpack_records(tests)
        by_type = SheetMerger(builder, sheet, skip_unknown).merge_records(as_written, needs_tree)
    with prefix_errors(file):
        if lifetimes is None:  # a misspelt name explains more than the structure that it breaks
            builder.check_declared()
        system = builder.build(builder.members)
    if lifetimes is not None:
        with_records = {name for name, record in by_type.items() if record.data is not None}
        merger = SheetMerger(builder, lifetimes.name, skip_unknown)
        merger.merge_lifetimes(lifetimes, type_names(system), with_records)
        with prefix_errors(file):
            builder.check_declared()
    used = {*type_names(system)}
    for sheet, names in builder.merged:
        if unused := [name for name in names if name not in used]:
            warn(f"{sheet} names {listing(unused)}, which the top does not depend on")
    costs = {name: x.cost for name, x in by_type.items() if x.cost is not None and name in used}
    return SystemFile(system, builder.tests, builder.costs, builder.subsystem_names), costs


@contextmanager
def _reading_sheet(
    path: FilePath, encoding: str | None, ignored: IgnoreList, function: str
) -> Iterator[tuple[str, SheetOptions]]:
    """Yield a sheet's (path, default options). Errors gain a hint that `function` has options."""
    sheet = as_source(Path(path)), SheetOptions({}, ignored, encoding=encoding_for(path, encoding))
    try:
        yield sheet
    except ValueError as error:
        error.add_note(f"{function} takes a sheet's options, and read_system takes its result")
        raise


def _as_lifetimes(lifetimes: Any, encoding: str | None, ignored: IgnoreList) -> LifetimeSheet:
    if isinstance(lifetimes, str | os.PathLike):
        with _reading_sheet(lifetimes, encoding, ignored, "read_lifetimes") as sheet:
            return read_lifetime_sheet(*sheet)
    by_type = lifetimes if isinstance(lifetimes, Mapping) else {"": lifetimes}
    if not all(isinstance(name, str) and isinstance(x, Lifetimes) for name, x in by_type.items()):
        expected = "a path, or map types' names to Lifetimes"
        raise ArgumentTypeError(f"lifetimes must be {expected}; not {show(lifetimes)}")
    return LifetimeSheet("lifetimes", by_type, {})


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
        For an Open-PSA model's time-dependent probabilities; a year in hours by default.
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
    >>> from pathlib import Path
    >>> _ = Path("pumps.toml").write_text('''
    ...     types.pump = { n = 3, s = 2 }
    ...     subsystems = [{ k = 1, components = { pump = 2 } }]
    ... ''')
    >>> read = npi.read_system("pumps.toml")
    >>> read.system.bounds(read.tests, exact=True)
    Bounds(lower=mpq(7,10), upper=mpq(9,10))
    >>> read = npi.read_system("docs/examples/plant.xml", tests="docs/examples/records.csv")
    >>> read.tests["pump"]
    (60, 58)
    """
    is_one = isinstance(path, str | bytes | os.PathLike) or not isinstance(path, Iterable)
    paths: Any = [path] if is_one else path
    if not (files := [*map(as_path, paths)]):
        raise ValueError("path must name at least one file")
    groups = Members()
    if types is not None and as_mapping("types", types, "its events"):
        for name in as_type_names(types):
            groups[name] = [*map(str, as_list(f"the type {show(name)}", types[name], "names"))]
    ignored = IgnoreList(ignore, is_shared=True)
    if not isinstance(top, str | None):
        raise ArgumentTypeError(f"top must be a gate's name, not {show(top)}")
    if as_flag("skip_unknown", skip_unknown) and tests is None and lifetimes is None:
        raise ValueError("skip_unknown is about a sheet: give tests too, or lifetimes")
    if isinstance(tests, str | os.PathLike):
        with _reading_sheet(tests, encoding, ignored, "read_tests") as sheet:
            try:
                tests = records.read_records(*sheet)
            except ValueError:
                if lifetimes is not None or not records.is_plainly_lifetimes(*sheet):
                    raise
                tests, lifetimes = None, sheet[0]
    elif not isinstance(tests, TestRecords | None):
        raise ArgumentTypeError(f"tests must be a path, or come from read_tests; not {show(tests)}")
    is_default = mission_time is None or (is_number(mission_time) and mission_time == MISSION_TIME)
    timed = None if lifetimes is None else _as_lifetimes(lifetimes, encoding, ignored)
    hours, has_sheet = None if is_default else mission_time, tests is not None or timed is not None
    builder = open_system(files, encoding, hours, groups, top, has_sheet, SheetOptions({}, ignored))
    ignored.check()
    return finish_system(builder, str(files[0]), tests, timed, skip_unknown)[0]
