"""How public names appear to `help()`, and to pickles that name a module which has since moved."""

import inspect
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TypeVar

Public = TypeVar("Public")


def shorten_help(item: Public) -> Public:
    """Leave the annotations out of the signature of a function, or of a class's methods.

    Python spells out every alias in them, and `ArrayLike` alone takes 300 characters. Docstrings
    give the types; type checkers and `typing.get_type_hints` do not read `__signature__`.
    """
    if inspect.isclass(item):
        ours = (base for base in item.__mro__ if base.__module__.startswith("npi_fast."))
        for member in (member for base in ours for member in vars(base).values()):
            if not inspect.isclass(member):
                shorten_help(getattr(member, "__func__", member))
    elif inspect.isfunction(item):
        parameters = inspect.signature(item).parameters.values()
        bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
        item.__dict__["__signature__"] = inspect.Signature(bare)
    return item


_HOMES_NOW = {
    # A pickle names the module in which a public function or a result's class was defined.
    "npi_fast.files.exports": ["files.writing.exports"],
    "npi_fast.files.signatures": ["files.reading.systems.signatures", "files.writing.signatures"],
    "npi_fast.files.systems": ["files.reading.systems.system_files"],
    "npi_fast.fuzzy": ["voting.fuzzy"],
    "npi_fast.planning.ranking": [],
    "npi_fast.planning.ranking.importance": ["planning.importance"],
    "npi_fast.results": ["core.results"],
    "npi_fast.storage.lookups": ["storage.stored"],
    "npi_fast.systems.allocation": ["planning.allocation"],
    "npi_fast.systems.planning": ["planning.plans"],
    "npi_fast.tables.reading": ["storage.reading"],
    "npi_fast.tables.verifying": ["storage.verifying"],
    "npi_fast.tables.writing": ["storage.writing"],
    # Numba's cache of a user's function that calls `npi.jit` imports these, but takes nothing.
    "npi_kernels.cases": [],
    "npi_kernels.extended": [],
    "npi_kernels.factorials": [],
    "npi_kernels.series": [],
    "npi_kernels.tails": [],
    "npi_kernels.terms": [],
}


class FormerHomes:
    """For the end of `sys.meta_path`, where it is asked only for modules that are not found."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return None if name not in _HOMES_NOW else ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _HOMES_NOW[module.__name__]:
            contents = vars(import_module(f"npi_fast.{home}"))
            vars(module).update({name: contents[name] for name in contents if name[0] != "_"})
