"""The rows of a sheet of lifetimes that are no units: totals, means and units of time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

from npi_fast.files.cells import Row, text_at, text_of
from npi_fast.files.reading.lifetimes.statuses import WORDS, status_word
from npi_fast.files.reading.lifetimes.times import UNITS, number_in
from npi_fast.files.reading.rows.asides import COMMENT, Aside, Screen
from npi_fast.files.reading.rows.headings import plain_heading, words_of
from npi_fast.files.reading.rows.totals import Roles, is_total
from npi_fast.files.sheets import Sheet

_STATISTICS = {"mtbf", "mttf", "stdev", "std dev", "standard deviation", "count"}


def _label(row: Row) -> tuple[int, str]:
    """The first text that is no number, and its place."""
    texts = ((i, text_of(cell)) for i, cell in enumerate(row) if not number_in(cell))
    return next(((i, text.rstrip(": ").casefold()) for i, text in texts if text), (0, ""))


class LifetimeScreen(Screen):
    """Times have no sums to check a total by, but it has no status either."""

    def __init__(
        self,
        sheet: Sheet,
        sample: Sequence[Row],
        roles: Roles,
        times: Sequence[int],
        status: int | None,
    ) -> None:
        super().__init__(sheet, sample, roles)
        self._times, self._status = times, status
        self.totals.stems = self.totals.stems | _STATISTICS

    def is_units(self, row: Row) -> bool:
        words = {x for place in self._times for x in words_of(plain_heading(text_at(row, place)))}
        is_of_time = bool(words - {"in"}) and words - {"in"} <= UNITS.keys()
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
        place, label = _label(row)
        status = None if self._status is None else status_word(text_at(row, self._status))
        if not self.totals.is_suspect(label) or status in WORDS:
            return None
        if len(self._sheet.header) == 1 and label.replace(" ", "").isalpha():
            return False  # its value may follow, and look like a time
        if status == "" or place in self._used or not readable:
            return True
        if is_total(label):
            return place < self._times[0] or status is None
        if self._uses[label] > 1:
            return None  # a group may be called Average
        names_a_group = any(self._uses[word] for word in label.split())  # as Pump total does
        return (names_a_group or label in self.totals.stems) and place < self._times[0]

    def judge(
        self, number: int, row: Row, counts: Mapping[int, int], readable: bool
    ) -> tuple[Aside, bool] | None:
        if text_at(row, 0).startswith(COMMENT):
            return Aside.NOTE, True
        if (sure := self._is_summary(row, readable)) is not None:
            return Aside.TOTAL, sure
        found = super().judge(number, row, counts, readable)
        return None if found and found[0] is Aside.TOTAL and readable else found
