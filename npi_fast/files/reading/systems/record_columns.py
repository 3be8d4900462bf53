"""Choosing the columns of a sheet of test records: a type, its events, its data and its cost."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, is_numeric, listed, text_at, text_of
from npi_fast.files.reading.cases.columns import (
    Choice,
    Request,
    choose_columns,
    header_score,
    place_called,
)
from npi_fast.files.reading.cases.vocabulary import TESTS
from npi_fast.files.reading.rows.headings import Rank, meaning_of, plain_heading, words_of
from npi_fast.files.sheets import FITS, FITS_BEST

TYPE, EVENTS, COST = "type", "events", "cost"
FAILURE, RELIABILITY = "failure_probability", "reliability"
QUANTITIES = (TYPE, EVENTS, *TESTS, FAILURE, RELIABILITY, COST)

# What these hold depends on the other columns, or on the system.
PROBABILITY, _PARTS, _NAME = "probability", "parts", "name"
_THING = "(component|part|equipment|item|device|event|unit|komponenten|bauteil)"
_HEADINGS = {
    TYPE: rf"{_THING}?(types?|typ|class|family|group|kind|gruppe)(name|id)?|(type|kind){_THING}",
    EVENTS: r"(basic|basis)?(events?|nodes?|members?|ereignis(se)?)(names?|ids?|list)?",
    _PARTS: r"(components?|parts?|equipment|items?|devices?|tags?|komponenten?|bauteile?)(names?|ids?)?",
    _NAME: r"name|id|identifier|model|bezeichnung",
    FAILURE: r"(known)?((fail(ure|ing)?)prob(ability)?|(prob(ability)?|p)fail(ure|ing)?(ondemand)?)|"
    r"q|pfd(avg)?|unreliability|unavailability|ausfallwahrscheinlichkeit",
    RELIABILITY: r"(known)?reliability|prob(ability)?(working|success)|zuverlassigkeit",
    PROBABILITY: r"(known)?prob(ability)?|wahrscheinlichkeit",
    COST: r"test(ing)?(costs?|price|kosten)|(costs?|price|kosten)(test)?|prufkosten",
}
_FILLERS = {"of", "the", "a", "one", "per", "each", "pro", "in", "percent", "eur", "usd", "gbp"}
_PLURAL = re.compile(r"(s|list|komponenten|bauteile|ereignisse)\b")
_LAST_BRACKETS = re.compile(r"[(\[][^(\[]*[)\]]$")


def role_of(heading: Any) -> str | None:
    """What a heading or a key names, other than a count."""
    text = plain_heading(heading)
    for form in (text, _LAST_BRACKETS.sub("", text)):
        word = "".join(word for word in words_of(form) if word not in _FILLERS)
        for role, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, word):
                return role
    return None


def named_columns(columns: Mapping[str, str]) -> dict[str, str]:
    """Headings by quantity, from headings by any of a quantity's usual names."""
    named: dict[str, str] = {}
    aliases = {PROBABILITY: FAILURE, _PARTS: EVENTS, _NAME: TYPE}
    for name, heading in columns.items():
        role, meaning = role_of(name), meaning_of(name)
        quantity = aliases.get(role, role) if role else meaning and meaning.quantity
        if not quantity or quantity not in QUANTITIES or not text_of(heading):
            raise ValueError(
                f"--column takes one of {', '.join(QUANTITIES)}, then = and a header, such as "
                f"failures=Rejects; not {show(f'{name}={heading}')}"
            )
        if quantity in named or text_of(heading) in named.values():
            raise ValueError(
                f"--column {name}={heading} names a quantity or a column for the second time"
            )
        named[quantity] = text_of(heading)
    return named


def _cells(sample: Sequence[Row], place: int) -> list[str]:
    return [text for row in sample if (text := text_at(row, place))]


@dataclass(frozen=True)
class Wanted:
    """What the options say of a sheet's columns."""

    named: Mapping[str, str]
    count: str | None

    @cached_property
    def _counts(self) -> Request:
        return Request(TESTS, named={x: self.named[x] for x in TESTS if x in self.named})

    def _named_places(self, header: Row, name: str) -> dict[str, int]:
        places = {x: place_called(y, header, f"--column {x}", name) for x, y in self.named.items()}
        if self.count:
            places["result"] = place_called(self.count, header, "--count", name)
        if len(set(places.values())) < len(places):
            raise ValueError(f"{name}: --count and each --column must name different columns")
        return places

    def score(self, row: Row) -> int:
        roles = [role for role in map(role_of, row) if role]
        known = len(roles) + sum(meaning_of(cell) is not None for cell in row)
        try:
            named = self._named_places(row, "")
        except ValueError:
            return min(known, FITS - 1)
        has_counts = bool(self.count) or header_score(row, self._counts) >= FITS
        found = [*roles, *named]
        names = sum(role in (TYPE, EVENTS, _PARTS, _NAME) for role in found)
        if names and (has_counts or {FAILURE, RELIABILITY, PROBABILITY} & {*found}):
            return FITS_BEST
        if names > 1 or (names and COST in found):
            return FITS
        return min(known + len(named) + has_counts, FITS - 1)

    def _others(
        self, header: Row, sample: Sequence[Row], places: dict[str, int], name: str
    ) -> None:
        """Add to `places` the columns, other than counts, that their headings name."""
        found: dict[str | None, list[int]] = {}
        for place, heading in enumerate(header):
            role, cells = role_of(heading), _cells(sample, place)
            # A column Events or Components of numbers says how many there were.
            is_count = all(map(is_numeric, cells)) and "node" not in plain_heading(heading)
            if place not in places.values() and not (role == _PARTS and is_count):
                role = _NAME if role == EVENTS and is_count else role
                found.setdefault(role, []).append(place)

        def take(quantity: str, *roles: str) -> None:
            role = next((role for role in roles if role in found), None)
            if quantity in places or role is None:
                return
            first, *others = found.pop(role)
            if others:
                both = " and ".join(f"{i + 1} ({show(header[i])})" for i in (first, others[0]))
                raise ValueError(
                    f"{name}: columns {both} both give {quantity}; rename one, or choose with "
                    f"--column {quantity}=HEADER"
                )
            places[quantity] = first

        # Beside a column Name, Components lists a type's, while Component may be the type itself.
        lists = [*found.get(_PARTS, ()), *found.get(EVENTS, ())]
        names = [cell for place in found.get(_NAME, ()) for cell in _cells(sample, place)]
        is_plural = any(_PLURAL.search(plain_heading(header[place])) for place in lists)
        if is_plural and not self.count and not all(map(is_numeric, names)):
            take(TYPE, TYPE, _NAME)
        take(TYPE, TYPE, _PARTS, EVENTS, _NAME)
        # In a log, a component is the one that was tested, and not one of the system's.
        take(EVENTS, EVENTS, *(() if self.count else (_PARTS,)))
        take(COST, COST)
        if not self.count:
            take(RELIABILITY, RELIABILITY)
            take(FAILURE, FAILURE)
            if FAILURE not in places:
                take(PROBABILITY, PROBABILITY)

    def _count_columns(
        self, header: Row, sample: Sequence[Row], taken: Mapping[str, int], name: str
    ) -> Choice:
        others = {place for quantity, place in taken.items() if quantity not in TESTS}
        rest = ["" if place in others else cell for place, cell in enumerate(header)]
        if header_score(rest, self._counts) >= FITS:
            return choose_columns(rest, sample, self._counts, name)
        meanings = (meaning_of(cell) for cell in rest)
        has = {x.quantity for x in meanings if x and x.rank < Rank.UNSURE}.union(taken) & {*TESTS}
        has_numbers = any(
            is_numeric(cell) for place in set(range(len(rest))) - others
            for cell in _cells(sample, place)
        )  # fmt: skip
        has_chances = not {FAILURE, RELIABILITY, PROBABILITY}.isdisjoint(taken)
        if has or (not has_chances and (has_numbers or {EVENTS, COST}.isdisjoint(taken))):
            lacks = "failures" if "n" in has else "n"
            raise ValueError(
                f"{name} needs columns for two of n, s and failures, or one for {FAILURE}. Its "
                f"header seems to be {listed(header)}\nName a column with --column {lacks}=HEADER; "
                "or, if each row is one test, with --count HEADER. A sheet of times to failure goes "
                "after --lifetimes"
            )
        return Choice({}, {})

    def choose(self, header: Row, sample: Sequence[Row], name: str) -> Choice:
        places = self._named_places(header, name)
        self._others(header, sample, places, name)
        counts = Choice({}, {}) if self.count else self._count_columns(header, sample, places, name)
        places |= counts.places
        if TYPE not in places and EVENTS in places:
            places[TYPE] = places.pop(EVENTS)
        if TYPE not in places:
            places[TYPE] = _only_text_column(header, sample, places, name)
        return Choice(places, counts.rivals)


def _only_text_column(
    header: Row, sample: Sequence[Row], taken: Mapping[str, int], name: str
) -> int:
    free = set(range(len(header))) - set(taken.values())
    texts = [place for place in free if not all(map(is_numeric, _cells(sample, place)))]
    if len(texts) != 1:
        raise ValueError(
            f"{name} needs a column named type. Its header seems to be {listed(header)}\n"
            "Name the column with --column type=HEADER"
        )
    if heading := text_of(header[texts[0]]):  # pandas and R give none to their rows' names
        warn(
            f"{name}: the column {show(heading)} was taken for the type. To confirm that, give "
            "--column type=HEADER"
        )
    return texts[0]
