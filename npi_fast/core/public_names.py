"""How public names appear to `help()`, and to pickles that name a module which has since moved."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Public = TypeVar("Public")

# A pickle names the module in which a public function or a result's class was defined.
_MOVED = {
    "files.exports": ["files.writing.exports"],
    "files.signatures": ["files.reading.systems.signatures", "files.writing.signatures"],
    "files.systems": ["files.reading.systems.system_files"],
    "fuzzy": ["voting.fuzzy"],
    "planning.ranking": [],
    "planning.ranking.importance": ["planning.importance"],
    "plot.importances": ["plot.systems"],
    "results": ["core.results"],
    "storage.lookups": ["storage.stored"],
    "systems.allocation": ["planning.allocation"],
    "systems.planning": ["planning.plans"],
    "tables.reading": ["storage.reading"],
    "tables.verifying": ["storage.verifying"],
    "tables.writing": ["storage.writing"],
}
# Some releases pickled a system's caches, of these classes. The system drops them as it loads.
_CACHE_CLASSES = {"systems.groups": "Group", "systems.reductions": "Core"}
# Numba's cache of a user's function that calls `npi.jit` imports these, but takes nothing.
_KERNELS = ("cases", "extended", "factorials", "series", "tails", "terms")
_FORMER_MODULES = {
    *(f"npi_fast.{name}" for name in (*_MOVED, *_CACHE_CLASSES)),
    *(f"npi_kernels.{name}" for name in _KERNELS),
}


class _DroppedCache:
    """A placeholder for a cached object in an old pickle; it discards the pickled state."""

    def __init__(self, *_: object) -> None: ...
    def __setstate__(self, _: object) -> None: ...


class FormerModules:
    """An importer for modules that have moved. Last in `sys.meta_path`, it hides no real one."""

    def find_spec(self: Any, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _FORMER_MODULES else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.removeprefix("npi_fast.")
        if former in _CACHE_CLASSES:
            setattr(module, _CACHE_CLASSES[former], _DroppedCache)
        for present in _MOVED.get(former, ()):
            contents = vars(import_module(f"npi_fast.{present}"))
            vars(module).update({name: contents[name] for name in contents if name[0] != "_"})


def shorten_help(item: Public) -> Public:
    """Leave the annotations out of the signature of a function, or of a class's methods.

    Python spells out every alias in them, and `ArrayLike` alone takes 300 characters. Docstrings
    give the types; type checkers and `typing.get_type_hints` do not read `__signature__`.
    """
    import inspect  # late, since it takes longer than all the rest of `import npi_fast`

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
