"""Choosing the columns of a sheet that hold the quantities which a command needs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, is_numeric, listed, text_at, text_of
from npi_fast.files.reading.cases.vocabulary import TESTS, Vocabulary
from npi_fast.files.reading.rows.headings import Rank, plain_heading, words_of
from npi_fast.files.sheets import FITS, FITS_BEST


@dataclass(frozen=True)
class Request:
    """What a command needs of a sheet, and what its options say."""

    quantities: Sequence[str]  # of a sum such as n, s and failures, one alone may matter
    supplied: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    named: Mapping[str, str] = field(default_factory=dict)  # quantity -> heading
    count: str | None = None
    by: Sequence[str] = ()
    passed: Sequence[str] = ()
    implied: Mapping[str, Any] = field(default_factory=dict)  # where nothing else settles them
    vocabulary: Vocabulary = field(default_factory=Vocabulary)

    @cached_property
    def groups(self) -> list[tuple[str, ...]]:
        """The groups of quantities that columns and options must settle."""
        sums = [x for x in self.vocabulary.sums if not set(x).isdisjoint(self.quantities)]
        alone = [(name,) for name in self.quantities if not any(name in x for x in sums)]
        return [group for group in (*sums, *alone) if not (self.count and group == TESTS)]

    def sole(self, group: Sequence[str]) -> str | None:
        """The one quantity of a group that matters, if the others serve only to work it out."""
        needed = [name for name in group if name in self.quantities]
        return needed[0] if len(needed) == 1 else None

    def settles(self, group: Sequence[str], known: Collection[str]) -> bool:
        return sum(name in known for name in group) >= 2 or self.sole(group) in known

    def implied_beside(self, columns: Collection[str]) -> dict[str, Any]:
        """The implied values that these columns and the options leave open."""
        taken: dict[str, Any] = {}
        for group in self.groups:
            for name in group:
                known = {*columns, *self.supplied, *taken}
                if name in self.implied and name not in known and not self.settles(group, known):
                    taken[name] = self.implied[name]
        return taken


class Choice(NamedTuple):
    places: dict[str, int]  # by quantity
    rivals: dict[int, str]  # columns that name a quantity which came from elsewhere


_Candidates = dict[tuple[Rank, str], list[int]]


def _places_called(heading: str, header: Row) -> list[int]:
    """Of the columns spelled exactly so, or else of those that differ in case or punctuation."""

    def loosely(cell: Any) -> str:
        return "".join(words_of(plain_heading(text_of(cell)).replace("%", " percent ")))

    for form in (text_of, loosely):
        if (wanted := form(heading)) and (
            places := [i for i, cell in enumerate(header) if form(cell) == wanted]
        ):
            return places
    return []


def place_called(heading: str, header: Row, option: str, name: str) -> int:
    places = _places_called(heading, header)
    if len(places) != 1:
        raise ValueError(
            f"{name} has {len(places) or 'no'} column{'s' * bool(places)} {show(heading)}, which "
            f"{option} names. Its header seems to be {listed(header)}"
        )
    return places[0]


def _other_headings(request: Request) -> list[str]:
    return [request.count, *request.by] if request.count else []


def _candidates(header: Row, request: Request) -> _Candidates:
    found = {
        (Rank.NAMED, quantity): places
        for quantity, heading in request.named.items()
        if (places := _places_called(heading, header))
    }
    taken = {place for places in found.values() for place in places}
    taken.update(_places_called(request.count, header) if request.count else ())
    for place, meaning in enumerate(map(request.vocabulary.meaning, header)):
        if meaning is not None and place not in taken:
            found.setdefault((meaning.rank, meaning.quantity), []).append(place)
    return found


def _chosen(candidates: _Candidates, request: Request) -> dict[str, tuple[Rank, list[int]]]:
    """In each group, the columns of the best ranks that settle it."""
    chosen: dict[str, tuple[Rank, list[int]]] = {}
    for group in request.groups:
        is_named = any((Rank.NAMED, quantity) in candidates for quantity in group)
        for rank in list(Rank)[: Rank.UNFIT]:
            # All of one rank are read, and must add up; but beside --column, only what is needed.
            settled = request.settles(group, {*chosen, *request.supplied})
            is_checked = rank == Rank.STANDARD and not is_named
            for quantity in group:
                known = {*chosen, *request.supplied}
                if is_named and rank != Rank.NAMED:
                    settled = request.settles(group, known)
                wanted = rank == Rank.NAMED or is_checked or not (settled or quantity in known)
                if wanted and (rank, quantity) in candidates:
                    chosen[quantity] = rank, candidates[rank, quantity]
        if sole := request.sole(group):
            others = set(group) - {sole}
            given = sole in request.supplied or (Rank.STANDARD, sole) in candidates
            if (given and others.isdisjoint(request.named)) or not others <= chosen.keys():
                chosen = {name: x for name, x in chosen.items() if name not in others}
    return chosen


def _unsettled(chosen: Collection[str], request: Request) -> list[str]:
    """Quantities of which a sheet needs one more; none if it has enough."""
    known = {*chosen, *request.supplied, *request.implied}
    for group in request.groups:
        if not request.settles(group, known):
            if sole := request.sole(group):
                return [sole]
            absent = [name for name in group if name not in known]
            return absent[:1] if absent[0] == group[0] else absent
    return [] if chosen or request.count else list(request.quantities[:1])


def header_score(row: Row, request: Request) -> int:
    """Rows that would do score alike, so that a fuller header further on cannot hide the first."""
    if not any(isinstance(cell, str) and cell for cell in row):
        return 0
    candidates = _candidates(row, request)
    named = [*request.named.values(), *_other_headings(request)]
    present = sum(bool(_places_called(heading, row)) for heading in named)
    chosen = _chosen(candidates, request)
    if present == len(named):
        standard = [name for name, (rank, _) in chosen.items() if rank <= Rank.STANDARD]
        if not _unsettled(standard, request):
            return FITS_BEST
    if len(candidates) + present < 2 and any(map(is_numeric, row)):
        return 0  # a word such as "pass" among data
    if present == len(named) and not _unsettled(chosen, request):
        return FITS + (sum(bool(text_of(cell)) for cell in row) > 1)  # a lone word may be a title
    return min(len(candidates) + present, FITS - 1)


def _lack(
    wanted: Sequence[str], header: Row, candidates: _Candidates, request: Request, name: str
) -> ValueError:
    headings = " or ".join(x for quantity in wanted for x in request.vocabulary.names(quantity))
    unfit = [header[i] for quantity in wanted for i in candidates.get((Rank.UNFIT, quantity), ())]
    return ValueError(
        f"{name} needs a column named {headings}, or the option --{wanted[0]}. "
        f"Its header seems to be {listed(header)}\n"
        + (f"{show(unfit[0])} is a share or a measure, not a count. " if unfit else "")
        + f"Name the column with --column {wanted[0]}=HEADER"
        + ("; or, if each row is one test, with --count HEADER" if wanted[0] in TESTS else "")
    )


def choose_columns(header: Row, sample: Sequence[Row], request: Request, name: str) -> Choice:
    for quantity, heading in request.named.items():
        place_called(heading, header, f"--column {quantity}", name)
    everything = _candidates(header, request)
    # A column "Defects" that describes them, or "Tested" with dates, holds no count.
    numeric = {
        (rank, quantity): kept
        for (rank, quantity), places in everything.items()
        if (
            kept := [
                place
                for place in places
                if rank <= Rank.STANDARD
                or any(is_numeric(cell) for row in sample for cell in row[place : place + 1])
            ]
        )
    }
    chosen = _chosen(numeric, request)
    if _unsettled(chosen, request):
        chosen = _chosen(everything, request)
    for quantity, (rank, places) in chosen.items():
        heading = show(text_of(header[places[0]]))
        agree = all(len({text_at(row, place) for place in places}) == 1 for row in sample)
        if len(places) > 1 and not (agree and rank > Rank.STANDARD):
            both = " and ".join(f"{i + 1} ({show(text_of(header[i]))})" for i in places[:2])
            raise ValueError(
                f"{name}: columns {both} both give {quantity}; rename one, or choose with "
                f"--column {quantity}=HEADER"
            )
        if quantity in request.supplied:
            raise ValueError(f"{name} has a column {heading}, so leave out --{quantity}")
        if rank == Rank.UNSURE:
            warn(
                f"{name}: the column {heading} was taken for {quantity}. To confirm that, or to "
                f"name another, give --column {quantity}=HEADER"
            )
    wanted = _unsettled(chosen, request)
    if wanted and wanted[0] in request.supplied:
        raise ValueError(
            f"{name} has no column for a quantity that the options leave open. Its header seems "
            f"to be {listed(header)}; name one with --column or --count, or leave out --input"
        )
    if wanted:
        raise _lack(wanted, header, everything, request, name)
    used = {quantity: places[0] for quantity, (_, places) in chosen.items()}
    rivals = {
        place: quantity
        for (rank, quantity), places in numeric.items()
        for place in places
        if rank < Rank.UNSURE and place not in used.values() and quantity not in request.named
    }
    return Choice(used, rivals)
