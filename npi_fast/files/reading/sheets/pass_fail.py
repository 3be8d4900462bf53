"""The words for passed and failed, and counting a sheet of one test per row into n and s."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from npi_fast.core.arguments import show
from npi_fast.errors import Option
from npi_fast.files.reading.sheets.columns import ColumnSpec, HeaderField
from npi_fast.files.reading.sheets.headings import plain_heading, word_set, words_of
from npi_fast.files.reading.sheets.reader import SheetReader
from npi_fast.files.reading.sheets.row_checks import ExampleRows, RowBatch
from npi_fast.files.sheets import Row, is_placeholder, list_cells, text_of, value_of

# All words are in lower case, without accents, spaces or punctuation. These four lists serve for
# the statuses of lifetimes too.
FAIL_WORDS = word_set(
    "f failed failure fail fails failures broken broke dead died death fracture fractured nok "
    "ausgefallen ausfall defekt defaillance fallo"
)
INTACT_WORDS = word_set(
    "working stillworking operating stilloperating operational survived survivor surviving alive "
    "unfailed notfailed nofailure intact intakt"
)
# These are the verdicts of any check, so they do not show a column to hold lifetimes' statuses.
REJECT_WORDS = word_set(
    "notok ng bad defect defective faulty reject rejected nogo unsuccessful notpassed "
    "nichtbestanden nio schlecht ✗ ✘ ❌"
)
PASS_WORDS = word_set(
    "pass passed passes p ok okay success successful succeeded good worked works accept accepted "
    "go bestanden io gut ✓ ✔ ✅"
)
# These answer the heading, which may ask whether the test passed or whether it failed.
YES_WORDS = word_set("yes y true ja oui wahr vrai")
NO_WORDS = word_set("no n false nein non falsch faux")
RESULT_WORDS = PASS_WORDS | FAIL_WORDS | REJECT_WORDS | YES_WORDS | NO_WORDS

_NEGATIVE_HEADING = re.compile(
    r"fail|defe[ck]|fault|error|bad|brok|reject|leak|crack|damag|dead|down|rework|scrap|ausf|fehl|"
    r"\b(no[tnk]|nicht|nio|un(?!it))"
)
_NEUTRAL_HEADING_WORD = re.compile("result|outcome|status|ergebnis|test|unit|did|it|is|the")
_OPPOSITES = ({"0", "1"}, {"+", "-"})

_Group = tuple[Any, ...]  # a row's values in the columns that are kept


def outcome_word(cell: Any, _: object = None) -> str:
    """A result cell's text, ready to compare: without case or punctuation, and with 1.0 as 1."""
    text = text_of(value_of(cell))
    if not text:
        raise ValueError("the cell is empty")
    text = re.sub(r"^(-?\d+)[.,]0+(e\+?0+)?$", r"\1", plain_heading(text) or text)
    if is_placeholder(text) or not re.search(r"[^\W\d]", text):
        return text
    return re.sub(r"[\s._/!-]", "", text)


def parse_label(cell: Any, _: HeaderField) -> str:
    """The text of a cell that says which case a test belongs to. It may not be empty."""
    if not (text := text_of(value_of(cell))):
        raise ValueError("the cell is empty, so the test belongs to no case")
    return text


RESULT = ColumnSpec("result", outcome_word, option="count")


class PassFailCounter:
    """Counts a sheet with one test in each row into n and s for each group of rows."""

    def __init__(self, reader: SheetReader, passed: Sequence[str], by: Sequence[str]) -> None:
        """`passed` has the user's words for passing, and `by` the quantities to group by."""
        if not all(map(str.strip, passed)):
            raise ValueError(f"{Option('passed')} needs a value that is not blank")
        self._reader, self._by, self._field = reader, by, reader.fields["result"]
        self._named = set(map(outcome_word, passed))
        self._passes, self._fails = self._words()
        self._known = self._passes | self._fails
        self._field.column = replace(RESULT, is_usual=(self._known | {"0", "1"}).__contains__)
        settings = (name for name, x in reader.fields.items() if not x.column.is_label)
        self.kept = {name: reader.fields[name] for name in (*by, *settings) if name != "result"}
        self._first: dict[_Group, tuple[int, Row]] = {}  # each group's first row, with its number
        self._tested, self._passed = Counter[_Group](), Counter[_Group]()
        reader.match.assumed.insert(0, "each row was counted as one test")

    def _words(self) -> tuple[set[str], set[str]]:
        """The words that mean passed, and those that mean failed, in the column of results."""
        named, passes, fails = self._named, set(self._named), set[str]()
        if named.isdisjoint(FAIL_WORDS | REJECT_WORDS):
            # Beside a named value such as opened, intact may be how a test fails.
            passes |= PASS_WORDS | ({"working", "survived"} if named else INTACT_WORDS)
            fails |= FAIL_WORDS | REJECT_WORDS
        if named & NO_WORDS:
            return passes | NO_WORDS, fails | YES_WORDS
        if named & YES_WORDS or not _NEGATIVE_HEADING.search(self._field.plain):
            return passes | YES_WORDS, fails | NO_WORDS
        return passes, fails

    def _may_mean_failed(self, word: str) -> bool:
        """Whether an unknown word may mean failed, which "n/a" and the typo "pas" cannot."""
        passes = (x for x in self._passes if len(x) > 3)
        is_like = any(word.startswith(x) or (len(word) > 2 and x.startswith(word)) for x in passes)
        return not is_like and (word == "x" or not is_placeholder(word))

    def _unknown_words(self, seen: Counter[str]) -> list[str]:
        """The results seen that mean neither passed nor failed. Warns of doubtful readings."""
        field, named = self._field, self._named
        others = [word for word, _ in seen.most_common() if word not in self._known]
        if not named and others and len(others) == len(seen):
            advice = f"Say which means that a test passed, with {Option('passed', 'VALUE')}"
            raise field.error(f"holds {list_cells(others)}. {advice}")
        # Beside a word that the user names as passed, the commonest other may mean failed.
        opposite = [word for word in others if {word, *named} in _OPPOSITES]
        failing = opposite or [*filter(self._may_mean_failed, others)]
        if failing and named and self._fails.isdisjoint(seen):
            others.remove(word := failing[0])
            if not (others or opposite):
                field.warn(f"has {show(word)} in {seen[word]:,} of its rows, taken as failed")
        if named and named.isdisjoint(seen):
            field.warn(f"never holds {list_cells(sorted(named))}, which {Option('passed')} names")
        if seen.keys() == {"f"} and not named and _NEGATIVE_HEADING.search(field.plain):
            field.warn(f"was read with F as failed; if it is false, give {Option('passed', 'F')}")
        heading_words = {*words_of(field.plain)} - PASS_WORDS - INTACT_WORDS
        is_clear = all(map(_NEUTRAL_HEADING_WORD.fullmatch, heading_words))
        if (YES_WORDS | NO_WORDS) & seen.keys() and not (named or others or is_clear):
            field.warn(f"was read with yes as passed; {Option('passed', 'no')} says the opposite")
        return others

    def _count(self, batches: Iterable[RowBatch]) -> None:
        seen, examples = Counter[str](), ExampleRows()
        for rows in batches:
            columns = [rows.values[name] for name in ("result", *self.kept)]
            backwards = zip(*map(reversed, columns), strict=True)
            first = dict(zip(backwards, reversed(range(len(rows.numbers))), strict=True))
            for key, count in Counter(zip(*columns, strict=True)).items():
                word, group = key[0], key[1:]
                seen[word] += count
                self._tested[group] += count
                self._passed[group] += count * (word in self._passes)
                if group not in self._first:
                    self._first[group] = rows.numbers[first[key]], rows.row(first[key])
            examples.add(rows, rows.values["result"], (x for x in seen if x not in self._known))
        advice = f"{Option('passed')} names a value that means passed"
        for number, row, _ in examples.of(self._unknown_words(seen)):
            cause = f"{show(text_of(row[self._field.place]))} is not known to mean passed or failed"
            self._reader.report.add_fault(number, row, self._field, f"{cause}; {advice}")

    def _check_settings(self) -> None:
        """Report the tests that are counted together but differ in a setting, such as m or cost."""
        cases: dict[_Group, tuple[int, _Group]] = {}
        for group, (number, row) in self._first.items():
            first, settled = cases.setdefault(group[: len(self._by)], (number, group))
            for (name, field), value, other in zip(self.kept.items(), group, settled, strict=True):
                if value != other:
                    cause = f"{name} is {value} here but {other} in row {first}"
                    advice = f"; for a case of each, add {Option('by', field.name)}"
                    cause += "" if name == "cost" else advice
                    self._reader.report.add_fault(number, row, field, cause)

    def cases(self, batches: Iterable[RowBatch]) -> RowBatch:
        """One row for each group of tests: its labels and settings, then n tested and s passed."""
        self._count(batches)
        self._check_settings()
        if not self._first and not self._reader.report.has_faults:
            raise ValueError(f"{self._reader.name} has no tests below its header")
        values = {name: [group[i] for group in self._first] for i, name in enumerate(self.kept)}
        for name in (name for name, field in self.kept.items() if field.column.is_label):
            self._reader.report.warn_of_similar(values[name], "names, and counted apart")
        if self._field.place in self._reader.sheet.merged_down:
            self._field.warn("has a result merged over several rows, which was counted for each")
        values |= {"n": [*self._tested.values()], "s": [*self._passed.values()]}
        firsts = self._first.values()
        cells = [[row[field.place] for _, row in firsts] for field in self.kept.values()]
        return RowBatch([x for x, _ in firsts], [*cells, values["n"], values["s"]], values)
