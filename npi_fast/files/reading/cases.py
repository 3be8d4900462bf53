"""Cases from a user's sheet and a command's options.

The columns of a sheet of cases.

The columns of a sheet to be looked up in a table, whose axes may be its own, as failures_1 is.

The cases that a sheet holds for `npi bounds` and `npi min-tests`.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.core.arguments import LARGEST_COUNT, excess_message, plain_target, target_text
from npi_fast.errors import Option, TooLargeError, naming, warn
from npi_fast.files.reading.numerals import cleaned
from npi_fast.files.reading.sheets import columns, headings
from npi_fast.files.reading.sheets.columns import (
    DESIGN,
    TESTS,
    Column,
    Field,
    Match,
    Needs,
    count_flaw,
)
from npi_fast.files.reading.sheets.headings import (
    STANDARD_NAMES,
    Meaning,
    Rank,
    meaning_of,
    term_of,
    words_of,
)
from npi_fast.files.reading.sheets.logs import RESULT, Tally, parse_label
from npi_fast.files.reading.sheets.reader import Cause, SheetReader
from npi_fast.files.reading.sheets.row_checks import Rows
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.sheets import Row, text_of, value_of
from npi_fast.tables.cells import absence, finder_for, is_absent
from npi_fast.tables.specification import Specification

Columns = dict[str, NDArray[Any]]
# Which cases break a rule, the quantities to blame, best first, and the words for one such case.
Breach = tuple[NDArray[np.bool_], Sequence[str], Callable[[int], str]]

_OF_TESTS = re.compile("fail|succe|pass|defe[ck]|fault|reject|ausf|fehl|result|outcome")
_RESULTS = headings.ACCEPTED | headings.FAILED | headings.REJECTED | headings.YES
_COUNT = r"[<>~≤≥+-]? ?[.,]?\d[\d .,'’]*(e[+-]?\d+|[%*]| ?(/|of) ?\d+| [^\W\d]+)?|#\w+\(\w*\)"
# A lone letter more often names something than says how a test ended.
_MIGHT_COUNT = re.compile(f"(?im)^({_COUNT}|(?=..)({'|'.join(_RESULTS | headings.NO)}))$")


def _target(cell: Any, field: Field) -> float | str:
    return plain_target(target_text(columns.parse_probability(cell, field)))


def _completed_sum(values: Columns, whole: str, part: str, rest: str) -> list[Breach]:
    if part not in values and rest in values and whole in values:
        part, rest = rest, part
    if part not in values or (whole not in values and rest not in values):
        return []
    total = values.setdefault(whole, values[part] + values.get(rest, 0))
    left = values.setdefault(rest, total - values[part])

    def mismatch(i: int) -> str:
        found = ", ".join(f"{name} = {values[name][i]}" for name in (part, rest, whole))
        return f"{part} and {rest} must add up to {whole}, but {found}"

    def excess(i: int) -> str:
        return excess_message(part, whole, values[part][i], total[i])

    return [
        (total > LARGEST_COUNT, [part], lambda _: f"{part} and {rest} add up to more than 1e15"),
        (values[part] > total, [part, whole], excess),
        (values[part] + left != total, [rest], mismatch),
    ]


class CaseSchema(Schema):
    """Each row goes back with its results, so a column is named only if it might change them."""

    targets: Collection[str] = ("p",)  # probabilities; all others are counts

    def __init__(self, needs: Needs, chosen: Any, count: str | None, by: Sequence[str]) -> None:
        """With `count`, each row is one test, and `by` has the headings that part the cases."""
        columns = (self.column(name) for group in needs.groups for name in group)
        super().__init__([*columns, RESULT], chosen, result=count)
        wanted = [name for name in needs.quantities if not (count and name in TESTS)]
        self.needs, self._by, self.by = needs._replace(quantities=wanted), by, list[str]()

    def column(self, quantity: str) -> Column:
        if quantity in self.targets:
            return Column(quantity, _target, is_setting=True)
        is_observed = term_of(quantity.partition("_")[0]) in TESTS
        return columns.count_column(quantity, is_setting=not is_observed)

    def names(self, quantity: str) -> Sequence[str]:
        return STANDARD_NAMES[quantity]

    def is_doubtful(self, field: Field, match: Match) -> bool:
        """Whether an unread column is to be named, whatever its cells are."""
        return "result" in match or bool(match.sign and _OF_TESTS.search(field.plain))

    def fit(self, match: Match) -> int:
        ranks = self.needs.ranked(columns.candidates_of(match))
        standard = [name for name, rank in ranks.items() if rank <= Rank.STANDARD]
        fits = (bool(x or match) and not self.needs.unsettled(x) for x in (ranks, standard))
        return sum(fits) if all(map(match.called, self._by)) else 0

    def choose(self, match: Match, sample: Sequence[Row]) -> None:
        columns.choose_counts(match, self.needs)
        if wanted := self.needs.unsettled(match):
            names = " or ".join(x for quantity in wanted for x in self.names(quantity))
            what = f"needs a column named {names}, or the option --{wanted[0]}"
            raise match.lack(what, columns.advice_on_lack(match, wanted))
        if not match:
            what = "has no column for a quantity that the options leave open"
            raise match.lack(what, "Name one with --column or --count, or leave out --input")
        for field in dict.fromkeys(match.one_called(x, Option("by")) for x in self._by):
            self.by.append(name := field.column.quantity or f"case {len(self.by) + 1}")
            if name == "result":
                raise ValueError("--count and --by must name different columns")
            match.columns.setdefault(name, Column(name, parse_label, is_label=True))
            match.take(name, [field])
        implied = self.needs.implied_beside(match)
        match.assumed = [f"{name} was taken as {value}" for name, value in implied.items()]
        if implied.get("failures") == 0:
            match.assumed[[*implied].index("failures")] = "0 failures were taken"
            has = {field.term for field in match.free("n s")}
            match.offers = [*map(naming, ["failures", *({"n", "s"} - has if has else ())])]
            match.sign = _MIGHT_COUNT
        for field in match.free():
            field.is_excused = not self.is_doubtful(field, match)

    def breaches(self, values: Columns) -> list[Breach]:
        """Of the domain. It works out the third of n, s and failures, and of each other sum."""
        return [breach for names in self.needs.sums for breach in _completed_sum(values, *names)]

    def absences(self, values: Columns) -> list[Breach]:
        """Valid cases that are faults all the same."""
        return []


_BESIDE_A_NAME = ("level", "in", "#", "%", "percent", "pct")  # as in "Confidence level in %"
_BETWEEN_LETTER_AND_DIGIT = re.compile(r"(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")


def _spaced(heading: str) -> str:
    """A plain heading, with failures1 and failures_1 as two words."""
    return _BETWEEN_LETTER_AND_DIGIT.sub(" ", headings.plain_heading(heading)).replace("_", " ")


def _stem(name: str) -> str:
    return name.partition("_")[0]


def _without_label(name: str, text: str) -> str:
    """A spaced heading, less the part that names the pump of n_pump or the 2 of trials_2."""
    if not (label := r"\W*".join(words_of(_spaced(name.partition("_")[2])))):
        return text
    rest = re.sub(rf"\b((component|type)\W*)?#?{label}\b", " ", text, count=1)
    return text if rest == text else re.sub(r"[(\[]\s*[)\]]", " ", rest).strip(" -.:,")


def _likeness(name: str, heading: str, is_count: bool) -> Rank | None:
    text = _spaced(heading)
    rest = _without_label(name, text)
    has_label = rest != text or "_" not in name
    if has_label and [x for x in words_of(rest) if x not in _BESIDE_A_NAME] == [_stem(name)]:
        return Rank.UNFIT if is_count and headings.is_share(rest) else Rank.DECORATED
    meaning = meaning_of(rest)
    if meaning is None or meaning.term != term_of(_stem(name)):
        return None
    return max(meaning.rank, Rank.SYNONYM if has_label else Rank.UNSURE)


class TableSchema(CaseSchema):
    def __init__(self, table: Specification, is_strict: bool, supplied: Any, *options: Any) -> None:
        """If `is_strict`, a case that is not in the table is a fault of its row."""
        self._question, self._axes = question, axes = table.question, table.axes
        self._finders = {name: finder_for(axis) for name, axis in axes.items()}
        self._is_strict = is_strict
        sums = {TESTS[0]: TESTS, DESIGN[0]: DESIGN}
        for part, (whole, rest) in question.stand_ins.items():
            sums.setdefault(whole, (whole, part, rest))
        quantities = [*dict.fromkeys([*axes, *question.stand_ins])]
        self.targets = [name for name, axis in axes.items() if holds_targets(axis)]
        # By each of their names, the quantities that are not standard.
        self._own = {**question.aliases, **{x: x for x in quantities if x not in STANDARD_NAMES}}
        lone = {name: axis[0] for name, axis in axes.items() if len(axis) == 1}
        implied = {x: plain_target(y) if x in self.targets else int(y) for x, y in lone.items()}
        super().__init__(Needs(quantities, [*sums.values()], supplied, implied), *options)

    def meaning(self, heading: Any) -> Meaning | None:
        """A heading that suits two of a table's own quantities equally well gives neither."""
        if not (self._own and isinstance(heading, str) and heading):
            return meaning_of(heading)
        if quantity := self._own.get(cleaned(heading)):
            return Meaning(quantity, Rank.STANDARD)
        found = {
            Meaning(quantity, rank)
            for name, quantity in self._own.items()
            if (rank := _likeness(name, heading, quantity not in self.targets)) is not None
        }
        best = [x for x in found if x.rank == min(other.rank for other in found)]
        return best[0] if len(best) == 1 else meaning_of(heading)

    def names(self, quantity: str) -> Sequence[str]:
        return STANDARD_NAMES.get(quantity) or [x for x in self._own if self._own[x] == quantity]

    def column(self, quantity: str) -> Column:
        def flaw(field: Field) -> str | None:
            """A type may be called "rate", which does not make its counts shares."""
            bare = (_without_label(name, _spaced(field.heading)) for name in self.names(quantity))
            return count_flaw(field, min(bare, key=len))

        column = super().column(quantity)
        return replace(column, flaw=flaw) if column.is_count else column

    def is_doubtful(self, field: Field, match: Match) -> bool:
        """Also if it is like a table's own quantities but none of them, as failures_3 may be."""
        stems = {*map(_stem, self._own)}
        is_like = field.term in map(term_of, stems) or stems & {*words_of(_spaced(field.heading))}
        is_stray = is_like and "/" not in field.heading and field.term not in self._own
        return bool(is_stray and field.has_numbers) or super().is_doubtful(field, match)

    def _absent(self, name: str, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        return is_absent(self._finders[name](values[name]), self._axes[name])

    def holds(self, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        return np.asarray(~np.any([self._absent(name, values) for name in self._axes], axis=0))

    def breaches(self, values: Columns) -> list[Breach]:
        """Also of the question's own domain, whether or not the axes reach them."""
        of_sums = super().breaches(values)
        labels = {name: values[name] for name in self._axes}
        counts = {name: x for name, x in labels.items() if name not in self.targets}

        def describe(i: int) -> str:
            case = ", ".join(f"{name} = {x[i]}" for name, x in counts.items())
            return f"{case} is no valid case of {self._question.name}"

        size = len(next(iter(labels.values())))
        return [*of_sums, (~np.broadcast_to(self._question.is_valid(labels), size), (), describe)]

    def absences(self, values: Columns) -> list[Breach]:
        def describe(name: str, i: int) -> str:
            return absence(name, values[name][i], self._axes[name])

        def blamed(name: str) -> list[str]:
            """The axis, or else the columns from which it was worked out."""
            return [name, *(x for group in self.needs.sums if name in group for x in group[::-1])]

        names = self._axes if self._is_strict else ()
        return [(self._absent(x, values), blamed(x), partial(describe, x)) for x in names]


MOST_CASES = 10**8  # that options may make of a sheet's rows
_BATCH_CELLS = 2**18


class Cases(NamedTuple):
    """Some cases. A row makes one for each combination of the options' values."""

    numbers: Sequence[int]  # of their rows
    cells: list[Sequence[Any]]  # by column, as in the file
    values: Columns  # by quantity, with those that follow from the others


def _combinations(
    rows: Columns, height: int, options: Columns, most: int
) -> Iterator[tuple[NDArray[np.intp], Columns]]:
    """Each row with each combination of the options, `most` at a time, and which row each is."""
    size = math.prod(shape := (height, *map(len, options.values())))
    for start in range(0, size, most):
        row, *places = np.unravel_index(np.arange(start, min(start + most, size)), shape)
        chosen = {name: axis[i] for (name, axis), i in zip(options.items(), places, strict=True)}
        yield row, {name: column[row] for name, column in rows.items()} | chosen


def _differs(text: str, value: Any) -> bool:
    try:
        number = float(text.rstrip("% ").replace(",", ".")) / (100 if text.endswith("%") else 1)
        return abs(number - float(value)) > 1e-15
    except ValueError:
        return False


class CaseReader:
    def __init__(
        self, reader: SheetReader, schema: CaseSchema, passed: Any, report: Callable[[float], Any]
    ) -> None:
        """`passed` is for a sheet of single tests, and `report` hears what share is done."""
        self._reader, self._schema, self._report, match = reader, schema, report, reader.match
        self._span = 0.0, 0.0  # the shares of the sheet before and after the rows in hand
        self._tally = Tally(reader, passed, schema.by) if "result" in match else None
        self.fields = [*self._tally.kept.values()] if self._tally else match.fields  # that go back
        self.headings = [field.heading for field in self.fields] + ["n", "s"] * bool(self._tally)
        # These go back beside a result, though it was computed from another value.
        rivals = (x for x in match.free() if x.rank < Rank.UNSURE and x.term not in schema.named)
        self._rivals = [] if self._tally else [field for field in rivals if field.has_numbers]
        implied = {name: [x] for name, x in schema.needs.implied_beside(match).items()}
        self._options = self._arrays({**schema.needs.supplied, **implied})
        self._each = math.prod(map(len, self._options.values()))  # cases of a row
        self._made = self._left_out = 0

    def _arrays(self, columns: Mapping[str, Sequence[Any]]) -> Columns:
        def kind(name: str) -> Any:
            if name not in self._schema.targets:
                return np.int64
            return object if str in set(map(type, columns[name])) else float

        return {name: np.asarray(values, kind(name)) for name, values in columns.items()}

    def _compare_rivals(self, rows: Rows, which: NDArray[np.intp], values: Columns) -> None:
        """Each case is that of the row in `which`."""
        tests = next((rows.cells[x.place] for x in self._rivals if x.term == "n"), None)
        for rival in list(self._rivals):
            # The failures alone were taken, but the tests and the successes should agree with them.
            name = "failures" if rival.term == "s" and tests and "n" not in values else rival.term
            taken = values[name].tolist() if name in values else ()
            for index, value in zip(which.tolist(), taken, strict=False):
                text, expected = text_of(value_of(rows.cells[rival.place][index])), value
                if tests and name != rival.term:
                    n = text_of(tests[index])
                    expected = int(n[:99]) - value if n.isdecimal() else text
                if str(expected) != text and _differs(text, expected):
                    self._rivals.remove(rival)
                    warn(
                        f"{rival.source}, row {rows.numbers[index]}: {name} was taken as {value}, "
                        f"and the {text} in the column {rival} was not used; {naming(rival.term)} "
                        "names the column to read"
                    )
                    break

    def _check_size(self, rows: int) -> None:
        each = self._each
        self._made += rows * each
        if each > 1 and self._made > MOST_CASES:
            raise TooLargeError(
                f"the options make {each:,} cases of each row of {self._reader.name}, and so more "
                f"than the limit of {MOST_CASES:,}; use npi sweep"
            )

    def _causes(
        self, breaches: Sequence[Breach], which: NDArray[np.intp], among: NDArray[np.bool_]
    ) -> Iterator[tuple[int, Cause]]:
        """For each rule and each row that breaks it among some cases: a column, and what is wrong."""
        for broken, blamed, describe in breaches:
            field = next(filter(None, map(self._reader.fields.get, blamed)), None)
            wanting = np.flatnonzero(broken & among)
            for case in wanting[np.unique(which[wanting], return_index=True)[1]]:
                yield which[case], (field, describe(case))

    def _cases(self, rows: Rows) -> Iterator[Cases]:
        """A case outside the domain is left out, and is a fault if its row has no other."""
        height, findings = len(rows.numbers), self._reader.findings
        self._check_size(height)
        own = self._arrays({x: y for x, y in rows.values.items() if not x.startswith("case ")})
        answered, causes = np.zeros(height, bool), dict[int, Cause]()
        done, most = 0, max(height, _BATCH_CELLS // len(self.headings))
        for which, values in _combinations(own, height, self._options, most):
            before, after = self._span
            self._report(before + (after - before) * done / (height * self._each))
            done += len(which)
            breaches = self._schema.breaches(values)
            valid = ~np.any([breach[0] for breach in breaches], axis=0)
            answered[which[valid]] = True
            for index, cause in self._causes(breaches, which, ~answered[which]):
                causes.setdefault(index, cause)
            for index, cause in self._causes(self._schema.absences(values), which, valid):
                findings.blame(rows, index, *cause)
            self._left_out += len(valid) - int(valid.sum())
            if findings.has_faults or not valid.any():
                continue
            numbers, cells = rows.numbers, rows.cells
            if not valid.all() or self._each > 1:
                which, values = which[valid], {name: x[valid] for name, x in values.items()}
                numbers = [numbers[index] for index in which.tolist()]
                cells = [[*map(column.__getitem__, which.tolist())] for column in cells]
            self._compare_rivals(rows, which, values)
            yield Cases(numbers, cells, values)
        for index in np.flatnonzero(~answered).tolist():
            findings.blame(rows, index, *causes[index])

    def _batches(self) -> Iterator[Rows]:
        for rows in self._reader.rows():
            self._span = self._span[1], self._reader.sheet.share_read(rows.numbers[-1])
            yield rows
            self._report(self._span[1])
        self._span = 1.0, 1.0

    def __iter__(self) -> Iterator[Cases]:
        """The error for faulty rows comes at the end, so nothing may be shown before that."""
        batches = self._batches()
        for rows in [self._tally.cases(batches)] if self._tally else batches:
            yield from self._cases(rows)
        self._reader.end()
        if self._left_out:
            warn(
                f"{self._reader.name}: {self._left_out:,} of the {self._made:,} combinations with "
                "the options are no valid case, and were left out"
            )
