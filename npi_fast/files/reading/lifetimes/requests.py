"""What the options say of a sheet of lifetimes, and which row would do as its header."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from npi_fast.domain import show
from npi_fast.files.cells import Row, is_numeric, text_of
from npi_fast.files.reading.cases.columns import place_called
from npi_fast.files.reading.lifetimes.headings import STATUSES, TIMES, Role, role_of
from npi_fast.files.sheets import FITS, FITS_BEST

TIME, STATUS, COUNT, TYPE = "time", "status", "count", "type"
FAILURES, SUSPENSIONS = "failures", "suspensions"  # the counts of a life table
FAILURE_TIME, SUSPENSION_TIME = "failure_time", "suspension_time"
QUANTITIES = (TIME, STATUS, COUNT, TYPE, FAILURES, SUSPENSIONS, FAILURE_TIME, SUSPENSION_TIME)
GROUP = "group"  # another name for the type
# Those that a sheet of test records cannot have.
OWN_QUANTITIES = {*QUANTITIES, GROUP} - {TYPE, FAILURES}

_OPTIONAL = (STATUS, COUNT, TYPE)
_RIVALS = (
    ((TIME, STATUS, FAILURES, SUSPENSIONS), (FAILURE_TIME, SUSPENSION_TIME)),
    ((STATUS, COUNT), (FAILURES, SUSPENSIONS)),
)
_BESIDE_TIMES = {*STATUSES, Role.FAILURES, Role.SUSPENSIONS, Role.COUNT, Role.TYPE, Role.PART}


def _quantity_named(name: object) -> str:
    quantity = str(name).strip().casefold().replace("-", "_")
    return TYPE if quantity == GROUP else quantity


def named_columns(columns: Mapping[str, str | None], by: str | None = None) -> dict[str, str]:
    """Headings by quantity. An empty one, from "none", says to read no such column."""
    named: dict[str, str] = {}
    for name, heading in columns.items():
        quantity, text = _quantity_named(name), text_of(heading)
        if quantity not in QUANTITIES or not (text or quantity in _OPTIONAL):
            raise ValueError(
                f"for lifetimes, --column takes one of {', '.join(QUANTITIES)}, then = and a "
                f"header, such as time=Hours; not {show(f'{name}={text}')}"
            )
        if quantity in named:
            raise ValueError(f"--column {name}={text} names a quantity for the second time")
        named[quantity] = "" if quantity in _OPTIONAL and text.casefold() == "none" else text
    if by is not None and named.setdefault(TYPE, text_of(by)) != text_of(by):
        raise ValueError("--by and --column type both name the column of groups; give one")
    for sides in _RIVALS:
        one, other = ([x for x in side if named.get(x)] for side in sides)
        if one and other:
            raise ValueError(f"give either --column {one[0]} or --column {other[0]}, not both")
    return named


@dataclass(frozen=True)
class Request:
    named: Mapping[str, str] = field(default_factory=dict)
    failed: Sequence[str] = ()
    censored: Sequence[str] = ()

    def places(self, header: Row, name: str) -> dict[str, int]:
        """Of the columns that the options name."""
        options = {x: f"--column {x}" for x in self.named} | {TYPE: "--by or --column type"}
        places = {x: place_called(y, header, options[x], name) for x, y in self.named.items() if y}
        if len({*places.values()}) < len(places):
            raise ValueError(f"{name}: --by and each --column must name different columns")
        return places

    def score(self, row: Row) -> int:
        """Rows that would do score alike, so that a fuller header further on cannot hide the first."""
        roles = [role for role in map(role_of, row) if role]
        try:
            named = self.places(row, "")
        except ValueError:
            return 0 if any(map(is_numeric, row)) else min(len(roles), FITS - 1)
        if not named and any(map(is_numeric, row)) and len(roles) < 3:
            return 0  # a word such as "failed" among data, or a line such as Test hours, 5000
        is_named = not named.keys().isdisjoint((TIME, FAILURE_TIME, SUSPENSION_TIME))
        times = [role for role in roles if role in TIMES]
        if not (is_named or times):
            return min(len(roles) + len(named), FITS - 1)
        if sum(bool(text_of(cell)) for cell in row) == 1:  # it may be a title
            return FITS if is_named or times != [Role.LIKELY_TIME] else 1
        is_full = len(named) + len(times) > 1 or not _BESIDE_TIMES.isdisjoint(roles)
        return FITS_BEST if is_full else FITS + 1
