"""Keeps importable the released modules that users' own files can name, though they have moved."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES_NOW = {
    # A pickle names the module in which a public function or a result's class was defined.
    "npi_fast.files.exports": ["files.writing.exports"],
    "npi_fast.files.signatures": ["files.reading.systems.signatures", "files.writing.signatures"],
    "npi_fast.files.systems": ["files.reading.systems.system_files"],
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
        return ModuleSpec(name, self) if name in _HOMES_NOW else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _HOMES_NOW[module.__name__]:
            contents = vars(import_module(f"npi_fast.{home}"))
            vars(module).update({name: contents[name] for name in contents if name[0] != "_"})
