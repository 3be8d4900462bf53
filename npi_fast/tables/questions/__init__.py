"""The questions that a table can hold.

Each file here defines one, as `QUESTION`, unless its name starts with an underscore.
"""

import pkgutil
from collections.abc import Collection
from functools import cache
from importlib import import_module

from npi_fast.domain import listing
from npi_fast.tables.question import Question


@cache
def all_questions() -> tuple[Question, ...]:
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    return tuple(import_module(f"{__name__}.{name}").QUESTION for name in names)


def question_with(variables: Collection[str]) -> Question:
    for question in all_questions():
        if set(variables) <= set(question.variables):
            return question
    raise ValueError(f"no kind of table holds {listing(variables)}")
