"""The calculations that a lookup table can hold: bounds, searches, confidence limits and so on.

To add one, write a file here with a subclass of `Question`, and list an instance in `QUESTIONS`.
Every file whose name has no leading underscore is searched.
"""

import pkgutil
from collections.abc import Collection, Mapping
from functools import cache
from importlib import import_module
from typing import Any

from npi_fast.core.arguments import listing, show
from npi_fast.tables.question import Question


@cache
def all_questions() -> Mapping[str, Question]:
    files = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    found = (import_module(f"{__name__}.{file}").QUESTIONS for file in files)
    return {question.name: question for questions in found for question in questions}


def question_named(name: Any) -> Question:
    if not isinstance(name, str) or name not in all_questions():
        known = ", ".join(sorted(all_questions()))
        raise ValueError(f"there is no question {show(name)}; the questions are {known}")
    return all_questions()[name]


def question_with(variables: Collection[str]) -> Question:
    """The calculation behind an old (format 1) stored table, inferred from its results' names."""
    for question in all_questions().values():
        if question.format_version == 1 and set(variables) <= set(question.variables):
            return question
    raise ValueError(f"no kind of table holds {listing(variables)}")
