"""A sheet with one test in each row: the words for its results, and counting it into cases."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from npi_fast.core.arguments import show
from npi_fast.errors import Option
from npi_fast.files.reading.sheets.columns import Column, Field
from npi_fast.files.reading.sheets.headings import (
    ACCEPTED,
    FAILED,
    INTACT,
    NO,
    REJECTED,
    YES,
    plain_heading,
    words_of,
)
from npi_fast.files.reading.sheets.reader import SheetReader
from npi_fast.files.reading.sheets.row_checks import Examples, Rows
from npi_fast.files.sheets import Row, is_placeholder, listed, text_of, value_of

_ASKS_OF_FAILING = re.compile(
    r"fail|defe[ck]|fault|error|bad|brok|reject|leak|crack|damag|dead|down|rework|scrap|ausf|fehl|"
    r"\b(no[tnk]|nicht|nio|un(?!it))"
)
_OF_A_RESULT = re.compile("result|outcome|status|ergebnis|test|unit|did|it|is|the")
_OPPOSITES = ({"0", "1"}, {"+", "-"})

_Group = tuple[Any, ...]


def outcome_word(cell: Any, _: object = None) -> str:
    """Without case or punctuation, and with 1.0 as 1."""
    text = text_of(value_of(cell))
    if not text:
        raise ValueError("the cell is empty")
    text = re.sub(r"^(-?\d+)[.,]0+(e\+?0+)?$", r"\1", plain_heading(text) or text)
    if is_placeholder(text) or not re.search(r"[^\W\d]", text):
        return text
    return re.sub(r"[\s._/!-]", "", text)


def parse_label(cell: Any, _: Field) -> str:
    if not (text := text_of(value_of(cell))):
        raise ValueError("the cell is empty, so the test belongs to no case")
    return text


RESULT = Column("result", outcome_word, option="count")


class _Outcomes:
    """Which words of a column mean that a test passed, and which that it failed."""

    def __init__(self, field: Field, passed: Sequence[str]) -> None:
        if not all(map(str.strip, passed)):
            raise ValueError(f"{Option('passed')} needs a value that is not blank")
        self._field, self._named = field, set(map(outcome_word, passed))
        self.passes, self._fails = set(self._named), set[str]()
        if self._named.isdisjoint(FAILED | REJECTED):
            # Beside a named value such as opened, intact may be how a test fails.
            self.passes |= ACCEPTED | ({"working", "survived"} if self._named else INTACT)
            self._fails |= FAILED | REJECTED
        if self._named & NO:
            self.passes, self._fails = self.passes | NO, self._fails | YES
        elif self._named & YES or not _ASKS_OF_FAILING.search(field.plain):
            self.passes, self._fails = self.passes | YES, self._fails | NO
        self.known = self.passes | self._fails

    def _may_mean_failed(self, word: str) -> bool:
        """Not a placeholder, nor PASS (again), nor pas."""
        marks = (mark for mark in self.passes if len(mark) > 3)
        is_like = any(word.startswith(x) or (len(word) > 2 and x.startswith(word)) for x in marks)
        return not is_like and (word == "x" or not is_placeholder(word))

    def unknown(self, seen: Counter[str]) -> list[str]:
        """The words that mean neither. Beside a named one, the commonest other may mean failed."""
        field, named = self._field, self._named
        others = [word for word, _ in seen.most_common() if word not in self.known]
        if not named and others and len(others) == len(seen):
            advice = f"Say which means that a test passed, with {Option('passed', 'VALUE')}"
            raise field.refusal(f"holds {listed(others)}. {advice}")
        opposite = [word for word in others if {word, *named} in _OPPOSITES]
        failing = opposite or [*filter(self._may_mean_failed, others)]
        for word in failing[:1] if named and self._fails.isdisjoint(seen) else ():
            others.remove(word)
            if not (others or opposite):
                field.warn(f"has {show(word)} in {seen[word]:,} of its rows, taken as failed")
        if named and named.isdisjoint(seen):
            field.warn(f"never holds {listed(sorted(named))}, which {Option('passed')} names")
        if seen.keys() == {"f"} and not named and _ASKS_OF_FAILING.search(field.plain):
            field.warn(f"was read with F as failed; if it is false, give {Option('passed', 'F')}")
        is_clear = all(map(_OF_A_RESULT.fullmatch, {*words_of(field.plain)} - ACCEPTED - INTACT))
        if (YES | NO) & seen.keys() and not (named or others or is_clear):
            field.warn(f"was read with yes as passed; {Option('passed', 'no')} says the opposite")
        return others


class Tally:
    """The cases have the fields of `by`, any others that are no labels, and then n and s."""

    def __init__(self, reader: SheetReader, passed: Sequence[str], by: Sequence[str]) -> None:
        self._reader, self._by, self._field = reader, by, reader.fields["result"]
        self._outcomes = outcomes = _Outcomes(self._field, passed)
        self._field.column = replace(RESULT, is_usual=(outcomes.known | {"0", "1"}).__contains__)
        settings = (name for name, x in reader.fields.items() if not x.column.is_label)
        self.kept = {name: reader.fields[name] for name in (*by, *settings) if name != "result"}
        self._first: dict[_Group, tuple[int, Row]] = {}  # by the values of all that is kept
        self._tested, self._passed = Counter[_Group](), Counter[_Group]()
        reader.match.assumed.insert(0, "each row was counted as one test")

    def _count(self, batches: Iterable[Rows]) -> None:
        seen, examples, outcomes = Counter[str](), Examples(), self._outcomes
        for rows in batches:
            columns = [rows.values[name] for name in ("result", *self.kept)]
            backwards = zip(*map(reversed, columns), strict=True)
            first = dict(zip(backwards, reversed(range(len(rows.numbers))), strict=True))
            for key, count in Counter(zip(*columns, strict=True)).items():
                word, group = key[0], key[1:]
                seen[word] += count
                self._tested[group] += count
                self._passed[group] += count * (word in outcomes.passes)
                if group not in self._first:
                    self._first[group] = rows.numbers[first[key]], rows.row(first[key])
            examples.add(rows, rows.values["result"], (x for x in seen if x not in outcomes.known))
        advice = f"{Option('passed')} names a value that means passed"
        for number, row, _ in examples.of(outcomes.unknown(seen)):
            cause = f"{show(text_of(row[self._field.place]))} is not known to mean passed or failed"
            self._reader.findings.add_fault(number, row, self._field, f"{cause}; {advice}")

    def _check_settings(self) -> None:
        cases: dict[_Group, tuple[int, _Group]] = {}
        for group, (number, row) in self._first.items():
            first, settled = cases.setdefault(group[: len(self._by)], (number, group))
            for (name, field), value, other in zip(self.kept.items(), group, settled, strict=True):
                if value != other:
                    cause = f"{name} is {value} here but {other} in row {first}"
                    advice = f"; for a case of each, add {Option('by', field.name)}"
                    cause += "" if name == "cost" else advice
                    self._reader.findings.add_fault(number, row, field, cause)

    def cases(self, batches: Iterable[Rows]) -> Rows:
        self._count(batches)
        self._check_settings()
        if not self._first and not self._reader.findings.has_faults:
            raise ValueError(f"{self._reader.name} has no tests below its header")
        values = {name: [group[i] for group in self._first] for i, name in enumerate(self.kept)}
        for name in (name for name, field in self.kept.items() if field.column.is_label):
            self._reader.findings.warn_of_twins(values[name], "names, and counted apart")
        if self._field.place in self._reader.sheet.merged_down:
            self._field.warn("has a result merged over several rows, which was counted for each")
        values |= {"n": [*self._tested.values()], "s": [*self._passed.values()]}
        firsts = self._first.values()
        cells = [[row[field.place] for _, row in firsts] for field in self.kept.values()]
        return Rows([number for number, _ in firsts], [*cells, values["n"], values["s"]], values)
