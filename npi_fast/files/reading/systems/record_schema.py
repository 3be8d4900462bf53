"""The columns of a sheet of test records: a type, its events, its data and its cost."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import filterfalse
from typing import Any

from npi_fast.advice import Option, naming
from npi_fast.domain import is_number
from npi_fast.files.cells import LOST_NUMBER, PLACEHOLDER, Row, is_numeric, text_of, value_of
from npi_fast.files.reading.numerals import CURRENCY, cleaned, read_name, read_number
from npi_fast.files.reading.sheets import counts
from npi_fast.files.reading.sheets.columns import Column, Field, Match
from npi_fast.files.reading.sheets.counts import TESTS, Needs, count_column, parse_probability
from npi_fast.files.reading.sheets.headings import BRACKETS, plain_heading, words_of
from npi_fast.files.reading.sheets.logs import RESULT, parse_label
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.reading.sheets.vocabulary import COUNTS, RECORDS, Rank
from npi_fast.planning.costs import as_amount

# The second is of failing in a fault tree, and open elsewhere.
FAILURE, PROBABILITY, RELIABILITY = CHANCES = ("failure_probability", "probability", "reliability")

_NAMES = "type product_type part parts product events name"
_PLURAL = re.compile(r"(s|list|komponenten|bauteile|ereignisse)\b")
_ALIASES = {PROBABILITY: FAILURE, "part": "events", "parts": "events", "name": "type"}
_BLANK = re.compile(f"(?!#)({PLACEHOLDER.pattern})?", re.IGNORECASE)  # but not an error, as #N/A
_UNNEEDED = re.compile(f"{_BLANK.pattern}|{LOST_NUMBER.pattern}", re.IGNORECASE)
_NEEDS = Needs(TESTS)
# These are of plain headings, which are in lower case.
_HARMLESS = re.compile(r"per ?cent|(per|on|pro|1? ?/) ?(demand|anforderung|start|mission|test)s?\b")
_SCALE_OR_RATE = re.compile(
    r"\b(pp[mb]|fits?|rates?|frequency|per|pro|per ?mille|promille|log(10)?|millions?|thousands?)\b|"
    r"‰|\b(h|hr|y|yr|a) ?\^? ?[-−⁻][1¹]|/ ?(\d|(h|hrs?|hours?|d|days?|a|y|yrs?|years?)\b)|"
    r"(\b|\d)e ?[-−+]?\d|10 ?(\^|\*\*|[-−⁻])|(\bx|[×*]) ?\d"
)
_PLAIN_WORDS = re.compile(
    r"[01pqr]|pfd(avg)?|prob(ability)?|fail(ure)?|known|fraction|decimal|dimensionless|in|to|"
    r"avg|average|mean|median|point|estimate|value|prozent|pct|[%#]"
)


def _probability_flaw(field: Field) -> str | None:
    """A column that the user has named may have any remark but a scale or a rate."""
    heading, unit = (_HARMLESS.sub(" ", x) for x in (field.plain, plain_heading(field.unit)))
    if _SCALE_OR_RATE.search(f"{heading} {unit}"):
        return "is a rate, or has a scale. Give plain probabilities, or percentages"
    remarks = words_of(" ".join([*BRACKETS.findall(heading), unit]))
    if field.is_named or all(map(_PLAIN_WORDS.fullmatch, remarks)):
        return None
    return f"may have a unit. If it holds plain probabilities, give {field.naming(field.term)}"


def _cost(cell: Any, field: Field) -> Fraction:
    value, text = value_of(cell), CURRENCY.sub("", cleaned(text_of(cell))).strip()
    return as_amount("cost", value if is_number(value) else read_number(text, field.mark))


def _name(cell: Any, _: Field) -> str | None:
    return read_name(cell)


def _has_text(field: Field) -> bool:
    return not all(map(is_numeric, field.texts))


def lifetimes_advice() -> str:
    return f"A sheet of times to failure goes after {Option('lifetimes')}"


class RecordSchema(Schema):
    vocabularies, aliases = (RECORDS, COUNTS), _ALIASES

    def __init__(self, chosen: Any, count: str | None, with_costs: bool) -> None:
        """With `count`, each row is one test. Costs that are not needed are not checked either."""
        name = Column("type", parse_label if count else _name, is_label=True)
        no_list, assumed = None if count else re.compile("[-–—]"), "no event was put into a type"
        chance = Column("", parse_probability, None, _probability_flaw, _UNNEEDED, is_setting=True)
        cost = _cost if with_costs else None if count else _name
        columns = (
            name,
            replace(name, quantity="events", blank=no_list, assumed=assumed),
            *(count_column(quantity, blank=_BLANK) for quantity in TESTS),
            *(replace(chance, quantity=quantity) for quantity in CHANCES),
            Column("cost", cost, blank=_BLANK if with_costs else _UNNEEDED, is_setting=True),
            RESULT,
        )
        super().__init__(columns, chosen, result=count)
        for quantity in self.named.keys() & {*TESTS, *CHANCES} if count else ():
            option = naming(quantity, None)
            raise ValueError(f"{Option('count')} gives the test data, so leave out {option}")

    def fit(self, match: Match) -> int:
        found = [*match, *(field.term for field in match.free())]
        names = sum(term in _NAMES.split() for term in found)
        has_counts = not _NEEDS.unsettled(_NEEDS.ranked(counts.candidates_of(match)))
        if names and (has_counts or {"result", *CHANCES} & {*found}):
            return 2
        return names > 1 or (names > 0 and "cost" in found)

    def choose(self, match: Match, sample: Sequence[Row]) -> None:
        _choose_names(match)
        match.take("cost", match.free("cost"))
        if "result" not in match:
            match.take(RELIABILITY, match.free(RELIABILITY))
            if not match.take(FAILURE, match.free(FAILURE)):
                match.take(PROBABILITY, match.free(PROBABILITY))
            _choose_counts(match)
        if "type" not in match and "events" in match:
            match.take("type", [match.pop("events")])
        if "type" not in match:
            if len(texts := [*filter(_has_text, match.free())]) != 1:
                raise match.lack("needs a column named type", f"Name it with {naming('type')}")
            match.take("type", texts, bool(texts[0].heading))  # R and pandas give it no heading
        if match.keys() == {"type", "events"}:  # by which alone a note can then be told
            match["events"].column = replace(match["events"].column, is_label=False)


def _choose_names(match: Match) -> None:
    # A column Events or Components of numbers says how many there were.
    for field in match.free("part parts events"):
        if not _has_text(field) and "node" not in field.plain:
            field.term = "name" if field.term == "events" else ""
    if any(map(_has_text, match.free())):  # beside names, Product group may be a number or empty
        for field in filterfalse(_has_text, match.free("product_type")):
            field.term = ""
    is_log, tiers = "result" in match, ["part parts", "events", "name", "product_type"]
    # Beside a column Name, Components lists a type's, while Component may be the type itself.
    if not is_log and any(_PLURAL.search(x.plain) for x in match.free("part parts events")):
        tiers[:0] = ["name" if any(map(_has_text, match.free("name"))) else "", "product_type"]
    for terms in ("type", *tiers):
        match.take("type", match.free(terms))
    match.take("events", match.free("events"))
    if not is_log:  # where a component is the one that was tested, and not one of the system's
        match.take("events", match.free("part parts"))


def _choose_counts(match: Match) -> None:
    candidates = counts.candidates_of(match)
    has = {name for rank, name in candidates if rank < Rank.UNSURE and name in TESTS}
    is_bare = match.keys() & {"events", "cost"} and not any(x.has_numbers for x in match.free())
    if not _NEEDS.unsettled(_NEEDS.ranked(candidates)):
        counts.choose_counts(match, _NEEDS)
    elif has or not (match.keys() & CHANCES or is_bare):
        what = f"needs columns for two of n, s and failures, or one for {FAILURE}"
        advice = counts.advice_on_lack(match, ["failures" if "n" in has else "n"])
        raise match.lack(what, f"{advice}. {lifetimes_advice()}")
