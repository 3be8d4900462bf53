"""A sheet with one test in each row, counted into cases."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, listed, text_of, value_of
from npi_fast.files.reading.cases.columns import Request, place_called
from npi_fast.files.reading.cases.outcomes import Outcomes, outcome_word
from npi_fast.files.reading.rows.findings import MOST_FAULTS
from npi_fast.files.reading.rows.sheet_reader import Field, Rows, SheetReader

_RESULT = "result"

_Group = tuple[Any, ...]


def _label(cell: Any) -> str:
    if not (text := text_of(value_of(cell))):
        raise ValueError("the cell is empty, so the test belongs to no case")
    return text


class Tally:
    """The cases have the columns of --by and of `settings`, and then n and s."""

    def __init__(
        self, reader: SheetReader, request: Request, settings: Mapping[str, Field]
    ) -> None:
        self._reader, self._settings = reader, settings
        header, name = reader.sheet.header, reader.name
        self._place = place_called(str(request.count), header, "--count", name)
        by = dict.fromkeys(place_called(heading, header, "--by", name) for heading in request.by)
        if self._place in by:
            raise ValueError("--count and --by must name different columns")
        of_place = {field.place: quantity for quantity, field in settings.items()}
        self._by = [of_place.get(place, f"by {place}") for place in by]
        self._outcomes = Outcomes(reader.headings[self._place], request.passed)
        labels = {f"by {x}": Field(x, _label, is_label=True) for x in by if x not in of_place}
        result = Field(self._place, outcome_word, is_usual=self._outcomes.is_usual)
        self.fields = {_RESULT: result, **labels, **settings}
        self._kept = list(dict.fromkeys([*self._by, *settings]))
        self.sources = [self.fields[key].place for key in self._kept]
        self.headings = [*(reader.headings[place] for place in self.sources), "n", "s"]
        self.places = {key: self._kept.index(key) for key in settings}
        self._first: dict[_Group, tuple[int, Row]] = {}  # by the values of all that is kept
        self._examples: dict[str, list[tuple[int, Row]]] = {}  # by word

    def _note_first_rows(self, rows: Rows, counts: Counter[_Group], keys: list[_Group]) -> None:
        outcomes, first = self._outcomes, dict(zip(keys[::-1], range(len(keys))[::-1], strict=True))
        for key in counts:
            if key[1:] not in self._first:
                self._first[key[1:]] = rows.numbers[first[key]], rows.row(first[key])
        odd = {key[0] for key in counts} - outcomes.passes - outcomes.fails
        for index, word in enumerate(rows.values[_RESULT]) if odd else ():
            if word in odd and len(self._examples) <= MOST_FAULTS + 1:
                examples = self._examples.setdefault(word, [])
                if len(examples) <= MOST_FAULTS:
                    examples.append((rows.numbers[index], rows.row(index)))

    def _check_groups(self) -> None:
        cases: dict[_Group, tuple[int, _Group]] = {}
        spellings: dict[str, str] = {}
        for group, (number, row) in self._first.items():
            first, settled = cases.setdefault(group[: len(self._by)], (number, group))
            for key, value, other in zip(self._kept, group, settled, strict=True):
                place = self.fields[key].place
                if value != other:
                    cause = (
                        f"{key} is {value} here but {other} in row {first}; for a case of each, add "
                        f"--by {self._reader.column_named(place)}"
                    )
                    self._reader.findings.add_fault(number, row, place, cause)
                elif isinstance(value, str) and self.fields[key].is_label:
                    twin = spellings.setdefault(f"{key} {value.casefold()}", value)
                    if twin != value:
                        warn(f"{self._reader.name}: {listed([twin, value])} were counted apart")

    def cases(self, batches: Iterable[Rows]) -> Rows:
        """`batches` are the sheet's rows, read with `fields`."""
        counts, seen = Counter[_Group](), Counter[str]()
        for rows in batches:
            keys = list(zip(*(rows.values[key] for key in (_RESULT, *self._kept)), strict=True))
            counts.update(found := Counter(keys))
            self._note_first_rows(rows, found, keys)
        for key, count in counts.items():
            seen[key[0]] += count
        for word in self._outcomes.unknown(seen, self._reader.name):
            for number, row in self._examples.get(word, ()):
                cause = (
                    f"{show(text_of(row[self._place]))} is not known to mean passed or failed; "
                    "--passed names a value that means passed"
                )
                self._reader.findings.add_fault(number, row, self._place, cause)
        self._check_groups()
        if self._place in self._reader.sheet.merged_down:
            warn(
                f"{self._reader.name}: a result that is merged over several rows was counted once "
                "for each of them that holds anything else"
            )
        if not counts and not self._reader.findings.has_faults:
            raise ValueError(f"{self._reader.name} has no tests below its header")
        tested, passed = Counter[_Group](), Counter[_Group]()
        for key, count in counts.items():
            tested[key[1:]] += count
            passed[key[1:]] += count * (key[0] in self._outcomes.passes)
        groups, firsts = list(self._first), list(self._first.values())
        values = {key: [group[self._kept.index(key)] for group in groups] for key in self._settings}
        values |= {"n": [tested[x] for x in groups], "s": [passed[x] for x in groups]}
        cells: list[Sequence[Any]] = [[row[place] for _, row in firsts] for place in self.sources]
        return Rows([number for number, _ in firsts], [*cells, values["n"], values["s"]], values)
