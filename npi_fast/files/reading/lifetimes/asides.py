"""The rows of a sheet of lifetimes that are no units: totals, means and units of time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

from npi_fast.files.cells import Row, text_at, text_of
from npi_fast.files.reading.lifetimes.statuses import WORDS, status_word
from npi_fast.files.reading.numerals import TIME_UNITS, number_in
from npi_fast.files.reading.sheets.asides import COMMENT, TOTAL, Aside, Screen
from npi_fast.files.reading.sheets.columns import Match
from npi_fast.files.reading.sheets.headings import plain_heading, words_of
from npi_fast.files.sheets import Sheet

_STATISTICS = {"mtbf", "mttf", "stdev", "std dev", "standard deviation", "count"}
_SPREADS = {"std. dev.", "variance", "min", "minimum", "max", "maximum"}  # or names of groups


class LifetimeScreen(Screen):
    """Times have no sums to check a total by, but it has no status either."""

    def __init__(self, sheet: Sheet, sample: Sequence[Row], match: Match) -> None:
        super().__init__(sheet, sample, match)
        self._times = sorted(field.place for name, field in match.items() if name.endswith("time"))
        self._status = match["status"].place if "status" in match else None
        self._stems |= _STATISTICS if "type" in match else _STATISTICS | _SPREADS

    def is_units(self, row: Row) -> bool:
        words = {x for place in self._times for x in words_of(plain_heading(text_at(row, place)))}
        is_of_time = bool(words - {"in"}) and words - {"in"} <= TIME_UNITS.keys()
        has_status = self._status is not None and status_word(text_at(row, self._status)) in WORDS
        if has_status or any(map(number_in, row)):
            return False
        return is_of_time or (bool(words) and super().is_units(row))

    @cached_property
    def _uses(self) -> Counter[str]:
        """How often each text stands in the first rows."""
        return Counter(text_of(cell).casefold() for row in self._sample for cell in row)

    def _is_summary(self, row: Row, readable: bool) -> bool | None:
        """Whether it surely is one; None if nothing says so."""
        texts = ((i, text_of(x)) for i, x in enumerate(row) if text_of(x) and not number_in(x))
        place, label = next(((i, text.rstrip(": ").casefold()) for i, text in texts), (0, ""))
        status = None if self._status is None else status_word(text_at(row, self._status))
        if not self._is_suspect(label) or status in WORDS:
            return None
        if len(self._sheet.header) == 1 and label.replace(" ", "").isalpha():
            return False  # its value may follow, and look like a time
        if status == "" or place in self._used or not readable:
            return True
        if TOTAL.fullmatch(label):
            return place < self._times[0] or status is None
        if self._uses[label] > 1:
            return None  # a group may be called Average
        names_a_group = any(self._uses[word] for word in label.split())  # as Pump total does
        return (names_a_group or label in self._stems) and place < self._times[0]

    def judge(
        self, number: int, row: Row, counts: Mapping[int, int], readable: bool
    ) -> tuple[Aside, bool] | None:
        if text_at(row, 0).startswith(COMMENT):
            return Aside.NOTE, True
        if (sure := self._is_summary(row, readable)) is not None:
            return Aside.TOTAL, sure
        found = super().judge(number, row, counts, readable)
        return None if found and found[0] is Aside.TOTAL and readable else found
