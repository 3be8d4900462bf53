"""Choosing the columns of a sheet of lifetimes. Where two readings are possible, it asks."""

import re
from collections.abc import Sequence
from functools import cached_property

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, is_numeric, is_placeholder, listed, text_at
from npi_fast.files.reading.lifetimes.headings import (
    STATUSES,
    TIMES,
    Role,
    counts_suspensions,
    role_of,
)
from npi_fast.files.reading.lifetimes.requests import (
    COUNT,
    FAILURE_TIME,
    FAILURES,
    STATUS,
    SUSPENSION_TIME,
    SUSPENSIONS,
    TIME,
    TYPE,
    Request,
)
from npi_fast.files.reading.lifetimes.statuses import CODES, WORDS, status_word
from npi_fast.files.reading.lifetimes.times import ONLY_RIGHT, number_in
from npi_fast.files.reading.rows.headings import plain_heading

AT_RISK = "at risk"  # of a life table; it serves only as a check

_JUDGED_ROWS = 2000
_OF_AN_END = re.compile(r"\b(end|stop|exit|right|upper|remov)|^([tx]?r|u|to|t1|tstop)$")
_OF_INSPECTIONS = re.compile("inspect|read.?out|found")
_OF_ANY_CHECK = {"ok", "nok", "pass", "passed", "right", "exact"}  # so they do not show a status
_UNSUPPORTED = {
    Role.ENTRY: "gives ages at entry, so the data are left-truncated",
    Role.INSPECTED: "gives the starts of intervals, so the data are interval-censored",
    Role.OTHER_CENSORING: "is of left-censored, interval-censored or left-truncated data",
    Role.START: "gives starts, so the data are interval-censored or left-truncated",
}


def numbers_the_rows(texts: Sequence[str]) -> bool:
    if len(texts) < 3 or not all(x.isdecimal() and len(x) < 16 for x in texts):
        return False
    return [*map(int, texts)] == [*range(int(texts[0]), int(texts[0]) + len(texts))]


class Columns:
    """`places` has the column of each quantity that is read."""

    def __init__(
        self, headings: Sequence[str], sample: Sequence[Row], request: Request, name: str
    ) -> None:
        self._headings, self._sample, self._name = headings, sample, name
        self._named, self._roles = request.named, [*map(role_of, headings)]
        self._has_values = bool(request.failed or request.censored)
        self._given = {*map(status_word, (*request.failed, *request.censored))}
        self.places = request.places(headings, name)
        self._refuse_other_censoring()
        self._choose_times()
        if TIME in self.places:
            self._choose_life_table()
        if self.places.keys().isdisjoint((FAILURES, SUSPENSIONS)):
            if TIME in self.places and STATUS not in self._named:
                self._choose_status()
            if COUNT not in self._named:
                self._choose_count()
        if TYPE not in self._named:
            self._choose_type()
        self._settle_suspension_times()
        if self._has_values and STATUS not in self.places:
            raise ValueError(
                f"--failed and --censored name values of a status, but {name} has no such column. "
                f"Its header seems to be {listed(headings)}; name one with --column status=HEADER"
            )

    @cached_property
    def _texts(self) -> list[list[str]]:
        """The first filled cells of each column, from rows that may be cases."""
        rows = [row for row in self._sample[:_JUDGED_ROWS] if any(map(number_in, row))]
        places = range(len(self._headings))
        return [[text for row in rows if (text := text_at(row, place))] for place in places]

    def _free(self, *roles: Role | None) -> list[int]:
        taken = self.places.values()
        return [i for i, role in enumerate(self._roles) if role in roles and i not in taken]

    def _has_numbers(self, place: int) -> bool:
        return any(map(number_in, self._texts[place]))

    def _has_counts(self, place: int) -> bool:
        return self._has_numbers(place) or not self._texts[place]

    def _words(self, place: int) -> set[str]:
        return {*map(status_word, {*self._texts[place]})}

    def _called(self, place: int) -> str:
        return show(self._headings[place]) if self._headings[place] else str(place + 1)

    def _option(self, quantity: str, place: int) -> str:
        heading = self._headings[place] or "HEADER"
        return f"--column {quantity}={heading if heading.isidentifier() else show(heading)}"

    def _question(self, place: int, text: str) -> ValueError:
        return ValueError(f"{self._name}: the column {self._called(place)} {text}")

    def _take(self, quantity: str, places: Sequence[int]) -> None:
        if len(places) > 1:
            both = " and ".join(f"{i + 1} ({show(self._headings[i])})" for i in places[:2])
            raise ValueError(
                f"{self._name}: columns {both} could both give the {quantity}; choose with "
                f"--column {quantity}=HEADER"
            )
        if places:
            self.places[quantity] = places[0]

    def _take_as_likely(self, quantity: str, place: int) -> None:
        self.places[quantity] = place
        warn(
            f"{self._name}: the column {self._called(place)} was taken for the {quantity}. To "
            f"confirm that, or to name another, give --column {quantity}=HEADER"
        )

    def _refuse_other_censoring(self) -> None:
        for place in self._free(*_UNSUPPORTED):
            role, texts = self._roles[place], {text_at(row, place) for row in self._sample}
            is_flag = role is Role.OTHER_CENSORING
            if not any(
                number_in(x).strip("0.,") or (is_flag and status_word(x) in ("yes", "y", "true"))
                for x in texts
            ):
                continue
            # Beside a lifetime that the user names, a start is that of the unit's service.
            named = plain_heading(self._named.get(TIME))
            is_lifetime = bool(named) and not _OF_AN_END.search(named.replace("_", " "))
            if role is Role.START and is_lifetime:
                continue
            fix = ". If each unit was new at its start, name a column of ages with --column time=HEADER"
            cause = f"{_UNSUPPORTED[role or Role.START]}, and {ONLY_RIGHT}"
            raise self._question(place, cause + fix * (role is Role.START))

    def _lack_of_times(self) -> ValueError:
        advice = "Name the column with --column time=HEADER"
        if self._free(Role.DATE, Role.START):
            advice += ". Dates are not read: add a column of each unit's time in service"
        elif self._free(Role.FAILURES) and any(map(counts_suspensions, self._headings)):
            advice += (
                "; or, for two lists of times, with --column failure_time=HEADER and --column "
                "suspension_time=HEADER"
            )
        elif any(map(is_numeric, self._headings)):
            advice = "Add a header, such as time,status"
        elif sum(map(self._has_numbers, self._free(None))) > 1:
            advice += ". For several types, give one column of times and one of types"
        return ValueError(
            f"{self._name} needs a column named time, hours, cycles or the like. Its header seems "
            f"to be {listed(self._headings)}\n{advice}"
        )

    def _choose_times(self) -> None:
        if TIME in self.places:
            return
        apart = {FAILURE_TIME: Role.FAILURE_TIME, SUSPENSION_TIME: Role.SUSPENSION_TIME}
        found = self._free(*TIMES)
        filled = [place for place in found if self._has_numbers(place)]
        is_apart = all(self._free(role) for role in apart.values()) and all(
            self._roles[place] in apart.values() for place in filled
        )
        if not self.places.keys().isdisjoint(apart) or (is_apart and STATUS not in self.places):
            for quantity in (x for x in apart if x not in self.places):
                self._take(quantity, self._free(apart[quantity]))
            return
        if self._roles == [None]:
            filled = self._free(None)
        if not (found := filled or found):
            raise self._lack_of_times()
        self._take(TIME, found)
        if _OF_INSPECTIONS.search(plain_heading(self._headings[found[0]])):
            raise self._question(
                found[0],
                f"seems to say when failures were found. Such data are interval-censored, and "
                f"{ONLY_RIGHT}. If it says when they occurred, give {self._option(TIME, found[0])}",
            )
        if self._roles[found[0]] in (Role.LIKELY_TIME, Role.END) and len(self._headings) > 1:
            self._take_as_likely(TIME, found[0])

    def _settle_suspension_times(self) -> None:
        """A column of times may say by its heading that no unit failed."""
        place = self.places.get(TIME)
        if place is None or TIME in self._named or self._roles[place] is not Role.SUSPENSION_TIME:
            return
        if self.places.keys() - {TIME, COUNT, TYPE} or self._free(Role.FAILURES, Role.FAILED):
            raise self._question(
                place,
                "seems to hold suspensions only. If it has the times of all units, give "
                f"{self._option(TIME, place)}; or else --column failure_time=HEADER",
            )
        self.places[SUSPENSION_TIME] = self.places.pop(TIME)

    def _choose_life_table(self) -> None:
        if self._named.get(STATUS) or self._named.get(COUNT) or self._has_values:
            return
        failures = [*filter(self._has_counts, self._free(Role.FAILURES, Role.FAILED))]
        free = filter(self._has_counts, self._free(*Role, None))
        suspensions = [place for place in free if counts_suspensions(self._headings[place])]
        is_named = FAILURES in self.places or SUSPENSIONS in self.places
        if not (is_named or (failures and suspensions)):
            return
        for quantity, places in ((FAILURES, failures), (SUSPENSIONS, suspensions)):
            self._take(quantity, [] if quantity in self.places else places)
        if FAILURES not in self.places:
            raise ValueError("--column suspensions=HEADER needs --column failures=HEADER too")
        if not is_named:
            self._check_flags(failures[0], suspensions[0])
        if COUNT not in self._named:
            for place in filter(self._has_numbers, self._free(Role.COUNT)):
                raise self._question(
                    place,
                    "counts units, and so do the failures. Give --column status=HEADER if it says "
                    "how many units a row stands for, or --column count=none to leave it out",
                )
            for place in [*filter(self._has_numbers, self._free(Role.AT_RISK, Role.N))][:1]:
                self.places[AT_RISK] = place

    def _check_flags(self, *places: int) -> None:
        """Two columns of 0 and 1 may be flags, and then exactly one is set in each row."""
        rows = (row for row in self._sample if number_in(text_at(row, self.places[TIME])))
        pairs = {tuple(status_word(text_at(row, place)) or "0" for place in places) for row in rows}
        are_flags = self._roles[places[0]] is Role.FAILED and {*sum(pairs, ())} <= {"0", "1"}
        if are_flags and any(one == other for one, other in pairs):
            raise self._question(
                places[0],
                f"and the column {self._called(places[1])} do not say the same of every row. Choose "
                f"one with --column status=HEADER; or, if they count units, give "
                f"{self._option(FAILURES, places[0])}",
            )

    def _choose_status(self) -> None:
        found = self._free(*STATUSES)
        known = WORDS.keys() | CODES | self._given
        fitting = [place for place in found if not known.isdisjoint(self._words(place))]
        if not fitting and self._choose_status_by_its_words():
            return
        self._take(STATUS, fitting or found)
        if STATUS not in self.places:
            for place in filter(self._has_numbers, self._free(Role.FAILURES, Role.SUSPENSIONS)):
                raise self._question(
                    place,
                    "could count the units that ended at each time, or be a status, or be a total "
                    "over that time, which gives no lifetimes. Give --column failures=HEADER and "
                    "any --column suspensions=HEADER for the first, or --column status=HEADER",
                )
        elif self._roles[place := self.places[STATUS]] is not Role.STATUS:
            self._check_not_a_count(place)

    def _choose_status_by_its_words(self) -> bool:
        def is_worded(place: int) -> bool:
            words = self._words(place)
            return bool(words) and words <= (WORDS.keys() - _OF_ANY_CHECK) | (self._given - CODES)

        others = {*Role, None} - {Role.SERIAL, Role.NOTE}
        if not (found := [*filter(is_worded, self._free(*others))]):
            return False
        place, words = found[0], self._words(found[0])
        is_grouping = self._roles[place] in (Role.TYPE, Role.PART)
        if max(map(len, words)) == 1 and (is_grouping or len(words) == 1) and not self._has_values:
            raise self._question(
                place,
                f"holds {listed(dict.fromkeys(self._texts[place]))}, which may be statuses or names. "
                f"Give {self._option(STATUS, place)}; or, if every unit failed, --column status=none",
            )
        self._take(STATUS, found)
        self._take_as_likely(STATUS, place)
        return True

    def _check_not_a_count(self, place: int) -> None:
        """Under Failed, 1 may be one of the ten that were tested."""
        if not self._has_numbers(place) or self._has_values or COUNT in self._named:
            return
        if any(word.isdecimal() and word not in CODES for word in self._words(place)):
            raise self._question(
                place,
                "seems to count units. If they ended at the row's time, give --column failures="
                "HEADER and any --column suspensions=HEADER; if it holds codes, give --failed VALUE "
                "and --censored VALUE",
            )
        for other in self._free(Role.AT_RISK, Role.N):
            if self._has_numbers(other) and self._words(other) != {"1"}:
                raise self._question(
                    place,
                    f"may count some of the units in {self._called(other)}. If it is the status of "
                    f"all of them, give {self._option(COUNT, other)}; if each row is one unit, "
                    "--column count=none",
                )

    def _choose_count(self) -> None:
        found = [place for place in self._free(Role.COUNT, Role.N) if self._has_numbers(place)]
        self._take(COUNT, found)
        for place in found:
            heading = plain_heading(self._headings[place])
            may_name = heading in ("n", "units") and numbers_the_rows(self._texts[place])
            if may_name or "hz" in heading:
                raise self._question(
                    place,
                    f"may not be a number of units. If it is, give {self._option(COUNT, place)}; "
                    "if each row is one unit, --column count=none",
                )

    def _choose_type(self) -> None:
        def names(place: int) -> list[str]:
            texts = self._texts[place] or [text_at(row, place) for row in self._sample]
            return [x for x in texts if x and (x.isalpha() or not is_placeholder(x))]

        self._take(TYPE, [*filter(names, self._free(Role.TYPE))])
        if TYPE not in self.places:
            # Names that never repeat may be those of single units.
            parts = self._free(Role.PART)
            self._take(TYPE, [x for x in parts if len({*names(x)}) < len(names(x))])
