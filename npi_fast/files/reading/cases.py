"""Reading the cases that `--input` gives to `npi bounds`, `npi min-tests` and `npi lookup`.

A case is one set of arguments, such as n, s, m and k. A row of the sheet makes one case for each
combination of the values that options give.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.core.arguments import LARGEST_COUNT, excess_message, plain_target, target_text
from npi_fast.errors import Option, TooLargeError, column_option, warn
from npi_fast.files.reading.numerals import clean_text
from npi_fast.files.reading.sheets import columns, headings, pass_fail
from npi_fast.files.reading.sheets.columns import ColumnMatch, ColumnSpec, HeaderField, Requirements
from npi_fast.files.reading.sheets.headings import STANDARD_NAMES, HeadingRank, HeadingTerm, term_of
from npi_fast.files.reading.sheets.reader import Cause, SheetReader
from npi_fast.files.reading.sheets.row_checks import RowBatch
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.sheets import Row, text_of, value_of
from npi_fast.tables.cells import absence, finder_for, is_absent
from npi_fast.tables.specification import Specification

CaseBatch = RowBatch  # each case has the number and the cells of the row that it came from
_Arrays = dict[str, NDArray[Any]]  # by quantity, with an element for each case
# Which cases fail a check; the quantities at fault, likeliest first; and one such case's message.
_Violation = tuple[NDArray[np.bool_], Sequence[str], Callable[[int], str]]

_TEST_HEADING = re.compile("fail|succe|pass|defe[ck]|fault|reject|ausf|fehl|result|outcome")
_COUNT = r"[<>~≤≥+-]? ?[.,]?\d[\d .,'’]*(e[+-]?\d+|[%*]| ?(/|of) ?\d+| [^\W\d]+)?|#\w+\(\w*\)"
# A lone letter more often names something than says how a test ended.
_COUNT_OR_RESULT = re.compile(f"(?im)^({_COUNT}|(?=..)({'|'.join(pass_fail.RESULT_WORDS)}))$")

_BESIDE_A_NAME = ("level", "in", "#", "%", "percent", "pct")  # as in "Confidence level in %"
_BETWEEN_LETTER_AND_DIGIT = re.compile(r"(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")

_MOST_CASES = 10**8  # that options may make of a sheet's rows
_BATCH_CELLS = 2**18


def _parse_target(cell: Any, field: HeaderField) -> float | str:
    return plain_target(target_text(columns.parse_probability(cell, field)))


def _stem(name: str) -> str:
    """The kind of quantity in the name of a lookup table's axis: "failures" for failures_1."""
    return name.partition("_")[0]


def _complete_sum(values: _Arrays, whole: str, part: str, rest: str) -> list[_Violation]:
    """Given two of the quantities in whole = part + rest, add the third to `values`.
    Returns the checks that the three are in range and add up."""
    if part not in values and rest in values and whole in values:
        part, rest = rest, part
    if part not in values or (whole not in values and rest not in values):
        return []
    count = values[part]
    total = values.setdefault(whole, count + values.get(rest, 0))
    left = values.setdefault(rest, total - count)

    def mismatch(i: int) -> str:
        found = ", ".join(f"{name} = {values[name][i]}" for name in (part, rest, whole))
        return f"{part} and {rest} must add up to {whole}, but {found}"

    return [
        (total > LARGEST_COUNT, [part], lambda _: f"{part} and {rest} add up to more than 1e15"),
        (count > total, [part, whole], lambda i: excess_message(part, whole, count[i], total[i])),
        (count + left != total, [rest], mismatch),
    ]


class CaseSchema(Schema):
    """The columns of a sheet of cases: the counts n, s, m, k and so on, and the target p."""

    targets: Collection[str] = ("p",)  # probabilities; all others are counts
    _own: Mapping[str, str] = {}  # a table's quantities that are not standard, by all their names

    def __init__(
        self, needs: Requirements, chosen: Any, count: str | None, by: Sequence[str]
    ) -> None:
        """`count` is the heading of the pass/fail column, if each row is one test; `by` has the
        headings to group those tests by. `chosen` is the option `columns`."""
        specs = (self._spec(name) for group in needs.groups for name in group)
        super().__init__([*specs, pass_fail.RESULT], chosen, result=count)
        wanted = [name for name in needs.quantities if not (count and name in columns.TESTS)]
        self.needs, self._by_headings = needs._replace(quantities=wanted), by
        self.by = list[str]()  # the quantities under those headings

    def _spec(self, quantity: str) -> ColumnSpec:
        if quantity in self.targets:
            return ColumnSpec(quantity, _parse_target, is_setting=True)
        is_observed = term_of(_stem(quantity)) in columns.TESTS
        return columns.count_column(quantity, is_setting=not is_observed)

    def _names(self, quantity: str) -> Sequence[str]:
        """The standard headings for a quantity's column, to suggest in an error message."""
        return STANDARD_NAMES.get(quantity) or [x for x in self._own if self._own[x] == quantity]

    def _may_matter(self, field: HeaderField, match: ColumnMatch) -> bool:
        """Whether an unread column might change the results, and so belongs in the warning."""
        may_count_failures = match.suspect_pattern and _TEST_HEADING.search(field.plain)
        return "result" in match or bool(may_count_failures)

    def fit(self, match: ColumnMatch) -> int:
        ranks = self.needs.ranked(columns.candidates_of(match))
        standard = [name for name, rank in ranks.items() if rank <= HeadingRank.STANDARD]
        fits = (bool(x or match) and not self.needs.unsettled(x) for x in (ranks, standard))
        return sum(fits) if all(map(match.find, self._by_headings)) else 0

    def choose(self, match: ColumnMatch, sample: Sequence[Row]) -> None:
        columns.choose_counts(match, self.needs)
        if wanted := self.needs.unsettled(match):
            names = " or ".join(x for quantity in wanted for x in self._names(quantity))
            what = f"needs a column named {names}, or the option --{wanted[0]}"
            raise match.header_error(what, columns.missing_column_advice(match, wanted))
        if not match:
            what = "has no column for a quantity that the options leave open"
            advice = "Name one with --column or --count, or leave out --input"
            raise match.header_error(what, advice)
        for field in dict.fromkeys(match.find_one(x, Option("by")) for x in self._by_headings):
            self.by.append(name := field.column.quantity or f"case {len(self.by) + 1}")
            if name == "result":
                raise ValueError("--count and --by must name different columns")
            match.columns.setdefault(name, ColumnSpec(name, pass_fail.parse_label, is_label=True))
            match.take(name, [field])
        implied = self.needs.implied_beside(match)
        match.assumed = [f"{name} was taken as {value}" for name, value in implied.items()]
        if implied.get("failures") == 0:
            match.assumed[[*implied].index("failures")] = "0 failures were taken"
            has = {field.term for field in match.unread("n s")}
            match.offers = [*map(column_option, ["failures", *({"n", "s"} - has if has else ())])]
            match.suspect_pattern = _COUNT_OR_RESULT
        for field in match.unread():  # they are written back beside the results
            field.is_harmless = not self._may_matter(field, match)

    def violations(self, values: _Arrays) -> list[_Violation]:
        """Add to `values` any missing term of a sum, such as s = n - failures, and check the cases.
        Each check gives (mask of invalid cases, quantities at fault, message for a case)."""
        return [found for names in self.needs.sums for found in _complete_sum(values, *names)]

    def misses(self, values: _Arrays) -> list[_Violation]:
        """Flag the valid cases that cannot be answered, as when a lookup table lacks them."""
        return []


def _split_heading(heading: str) -> str:
    """A heading in lower case, with failures1 and failures_1 as two words."""
    return _BETWEEN_LETTER_AND_DIGIT.sub(" ", headings.plain_heading(heading)).replace("_", " ")


def _without_label(name: str, text: str) -> str:
    """A heading's `text` less the suffix of the table axis `name`: less "pump" for n_pump."""
    if not (label := r"\W*".join(headings.words_of(_split_heading(name.partition("_")[2])))):
        return text
    rest = re.sub(rf"\b((component|type)\W*)?#?{label}\b", " ", text, count=1)
    return text if rest == text else re.sub(r"[(\[]\s*[)\]]", " ", rest).strip(" -.:,")


def _axis_rank(name: str, heading: str, is_count: bool) -> HeadingRank | None:
    """How surely a heading stands for a table's axis called `name`; None if it does not."""
    text = _split_heading(heading)
    rest = _without_label(name, text)
    has_label = rest != text or "_" not in name
    words = [word for word in headings.words_of(rest) if word not in _BESIDE_A_NAME]
    if has_label and words == [_stem(name)]:
        return HeadingRank.UNFIT if is_count and headings.is_share(rest) else HeadingRank.DECORATED
    found = headings.classify_heading(rest)
    if found is None or found.term != term_of(_stem(name)):
        return None
    return max(found.rank, HeadingRank.SYNONYM if has_label else HeadingRank.UNSURE)


class TableSchema(CaseSchema):
    """The columns of a sheet of cases to find in a lookup table, named for the table's axes."""

    def __init__(self, table: Specification, is_strict: bool, supplied: Any, *options: Any) -> None:
        """If `is_strict`, a row with a case that is not in the table is reported as faulty."""
        self._question, self._axes = question, axes = table.question, table.axes
        self._finders = {name: finder_for(axis) for name, axis in axes.items()}
        self._is_strict = is_strict
        sums = {group[0]: group for group in (columns.TESTS, columns.DESIGN)}
        for part, (whole, rest) in question.stand_ins.items():
            sums.setdefault(whole, (whole, part, rest))
        quantities = [*dict.fromkeys([*axes, *question.stand_ins])]
        self.targets = [name for name, axis in axes.items() if holds_targets(axis)]
        self._own = {**question.aliases, **{x: x for x in quantities if x not in STANDARD_NAMES}}
        lone = {name: axis[0] for name, axis in axes.items() if len(axis) == 1}
        implied = {x: plain_target(y) if x in self.targets else int(y) for x, y in lone.items()}
        super().__init__(Requirements(quantities, [*sums.values()], supplied, implied), *options)

    def classify(self, heading: Any) -> HeadingTerm | None:
        """The quantity that a heading stands for, and how surely; or None. The lookup table's
        axis names are tried first, and then, if no single one fits best, the usual headings."""
        if not (self._own and isinstance(heading, str) and heading):
            return headings.classify_heading(heading)
        if quantity := self._own.get(clean_text(heading)):
            return HeadingTerm(quantity, HeadingRank.STANDARD)
        found = {
            HeadingTerm(quantity, rank)
            for name, quantity in self._own.items()
            if (rank := _axis_rank(name, heading, quantity not in self.targets)) is not None
        }
        best = [x for x in found if x.rank == min(other.rank for other in found)]
        return best[0] if len(best) == 1 else headings.classify_heading(heading)

    def _spec(self, quantity: str) -> ColumnSpec:
        def flaw(field: HeaderField) -> str | None:
            # A type may be called "rate", which does not make its counts shares.
            text = _split_heading(field.heading)
            bare = (_without_label(name, text) for name in self._names(quantity))
            return columns.count_flaw(field, min(bare, key=len))

        spec = super()._spec(quantity)
        return replace(spec, flaw=flaw) if spec.is_count else spec

    def _may_matter(self, field: HeaderField, match: ColumnMatch) -> bool:
        # A column that resembles an axis but is none, such as failures_3, may matter too.
        stems = {*map(_stem, self._own)}
        words = headings.words_of(_split_heading(field.heading))
        is_like = field.term in map(term_of, stems) or stems & {*words}
        is_stray = is_like and "/" not in field.heading and field.term not in self._own
        return bool(is_stray and field.has_numbers) or super()._may_matter(field, match)

    def _absent(self, name: str, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        """For each case, whether the table's axis `name` lacks the value that the case asks for."""
        return is_absent(self._finders[name](values[name]), self._axes[name])

    def holds(self, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        """For each case, whether all of its values lie on the lookup table's axes."""
        return np.asarray(~np.any([self._absent(name, values) for name in self._axes], axis=0))

    def violations(self, values: _Arrays) -> list[_Violation]:
        # A case outside the question's domain is invalid, whether or not the axes reach it.
        of_sums = super().violations(values)
        labels = {name: values[name] for name in self._axes}
        counts = {name: x for name, x in labels.items() if name not in self.targets}

        def describe(i: int) -> str:
            case = ", ".join(f"{name} = {x[i]}" for name, x in counts.items())
            return f"{case} is no valid case of {self._question.name}"

        size = len(next(iter(labels.values())))
        return [*of_sums, (~np.broadcast_to(self._question.is_valid(labels), size), (), describe)]

    def misses(self, values: _Arrays) -> list[_Violation]:
        def describe(name: str, i: int) -> str:
            return absence(name, values[name][i], self._axes[name])

        found: list[_Violation] = []
        for name in self._axes if self._is_strict else ():
            # An error may name the axis, or the quantities that it was worked out from.
            terms = [x for group in self.needs.sums if name in group for x in group[::-1]]
            found.append((self._absent(name, values), [name, *terms], partial(describe, name)))
        return found


def _differs(text: str, value: Any) -> bool:
    try:
        number = float(text.rstrip("% ").replace(",", ".")) / (100 if text.endswith("%") else 1)
        return abs(number - float(value)) > 1e-15
    except ValueError:
        return False


class CaseReader:
    """Iterates over a sheet's valid cases in batches, with the options' values filled in."""

    def __init__(
        self, reader: SheetReader, schema: CaseSchema, passed: Any, progress: Callable[[float], Any]
    ) -> None:
        """`passed` has the user's words for a passed test; `progress` gets the fraction done."""
        self._reader, self._schema, self._progress, match = reader, schema, progress, reader.match
        self._span = 0.0, 0.0  # the shares of the sheet before and after the rows in hand
        is_log = "result" in match
        self._counter = pass_fail.PassFailCounter(reader, passed, schema.by) if is_log else None
        # The columns that are written back beside the results.
        self.fields = [*self._counter.kept.values()] if self._counter else match.fields
        self.headings = [field.heading for field in self.fields] + ["n", "s"] * is_log
        # Unread columns of a known quantity, which would mislead if they disagreed with its value.
        known = (x for x in match.unread() if x.rank < HeadingRank.UNSURE and not is_log)
        self._duplicates = [x for x in known if x.term not in schema.named and x.has_numbers]
        implied = {name: [x] for name, x in schema.needs.implied_beside(match).items()}
        self._options = self._arrays({**schema.needs.supplied, **implied})
        self._per_row = math.prod(map(len, self._options.values()))
        self._made = self._left_out = 0  # cases

    def _arrays(self, lists: Mapping[str, Sequence[Any]]) -> _Arrays:
        def dtype(name: str) -> Any:
            if name not in self._schema.targets:
                return np.int64
            return object if str in set(map(type, lists[name])) else float

        return {name: np.asarray(values, dtype(name)) for name, values in lists.items()}

    def _warn_of_conflicts(self, rows: RowBatch, which: NDArray[np.intp], values: _Arrays) -> None:
        """Warn once of each unread column that disagrees with the value used for its quantity.
        `which` has the index in `rows` of each case."""
        tests = next((rows.cells[x.place] for x in self._duplicates if x.term == "n"), None)
        for field in list(self._duplicates):
            # The failures alone were taken, but the tests and the successes should agree with them.
            name = "failures" if field.term == "s" and tests and "n" not in values else field.term
            taken = values[name].tolist() if name in values else ()
            for index, value in zip(which.tolist(), taken, strict=False):
                text, expected = text_of(value_of(rows.cells[field.place][index])), value
                if tests and name != field.term:
                    n = text_of(tests[index])
                    expected = int(n[:99]) - value if n.isdecimal() else text
                if str(expected) != text and _differs(text, expected):
                    self._duplicates.remove(field)
                    warn(
                        f"{field.source}, row {rows.numbers[index]}: {name} was taken as {value}, "
                        f"and the {text} in the column {field} was not used; {column_option(field.term)} "
                        "names the column to read"
                    )
                    break

    def _causes(
        self, violations: Sequence[_Violation], which: NDArray[np.intp], among: NDArray[np.bool_]
    ) -> Iterator[tuple[int, Cause]]:
        """(row index, (column, message)) for each check that a row fails, counting only the cases
        in the mask `among`. `which` has the row index of each case."""
        for broken, at_fault, describe in violations:
            field = next(filter(None, map(self._reader.fields.get, at_fault)), None)
            failing = np.flatnonzero(broken & among)
            for case in failing[np.unique(which[failing], return_index=True)[1]]:
                yield which[case], (field, describe(case))

    def _cases(self, rows: RowBatch) -> Iterator[CaseBatch]:
        """The valid cases of some rows. A row that has no valid case is reported as faulty."""
        height, report = len(rows.numbers), self._reader.report
        self._made += height * self._per_row
        if self._per_row > 1 and self._made > _MOST_CASES:
            raise TooLargeError(
                f"the options make {self._per_row:,} cases of each row of {self._reader.name}, and "
                f"so more than the limit of {_MOST_CASES:,}; use npi sweep"
            )
        own = self._arrays({x: y for x, y in rows.values.items() if not x.startswith("case ")})
        answered, causes = np.zeros(height, bool), dict[int, Cause]()
        # Each row goes with each combination of the options, `most` cases at a time.
        size = math.prod(shape := (height, *map(len, self._options.values())))
        most = max(height, _BATCH_CELLS // len(self.headings))
        before, after = self._span
        for start in range(0, size, most):
            self._progress(before + (after - before) * start / size)
            which, *places = np.unravel_index(np.arange(start, min(start + most, size)), shape)
            values = {name: column[which] for name, column in own.items()}
            for (name, axis), place in zip(self._options.items(), places, strict=True):
                values[name] = axis[place]
            violations = self._schema.violations(values)
            valid = ~np.any([found[0] for found in violations], axis=0)
            answered[which[valid]] = True
            for index, cause in self._causes(violations, which, ~answered[which]):
                causes.setdefault(index, cause)
            for index, cause in self._causes(self._schema.misses(values), which, valid):
                report.add_fault_in(rows, index, *cause)
            self._left_out += len(valid) - int(valid.sum())
            if report.has_faults or not valid.any():
                continue
            numbers, cells = rows.numbers, rows.cells
            if not valid.all() or self._per_row > 1:
                which, values = which[valid], {name: x[valid] for name, x in values.items()}
                numbers = [numbers[index] for index in which.tolist()]
                cells = [[*map(column.__getitem__, which.tolist())] for column in cells]
            self._warn_of_conflicts(rows, which, values)
            yield CaseBatch(numbers, cells, values)
        for index in np.flatnonzero(~answered).tolist():
            report.add_fault_in(rows, index, *causes[index])

    def _batches(self) -> Iterator[RowBatch]:
        for rows in self._reader.rows():
            self._span = self._span[1], self._reader.sheet.share_read(rows.numbers[-1])
            yield rows
            self._progress(self._span[1])
        self._span = 1.0, 1.0

    def __iter__(self) -> Iterator[CaseBatch]:
        """The valid cases. Faulty rows raise an error at the end, so show nothing before that."""
        batches = self._batches()
        for rows in [self._counter.cases(batches)] if self._counter else batches:
            yield from self._cases(rows)
        self._reader.end()
        if self._left_out:
            warn(
                f"{self._reader.name}: {self._left_out:,} of the {self._made:,} combinations with "
                "the options are no valid case, and were left out"
            )
