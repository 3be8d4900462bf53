"""Keeping `help()` readable."""

import inspect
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
