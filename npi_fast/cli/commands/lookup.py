"""npi lookup"""

from typing import TYPE_CHECKING

from npi_fast.cli.common import options, readable
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import print_rows
from npi_fast.cli.common.storing import using_store
from npi_fast.files.writing.records import Batch, batches_of

if TYPE_CHECKING:
    from npi_fast.tables.specification import Specification


def _readable(batch: Batch, specification: "Specification") -> Batch:
    names = specification.variables
    if specification.dtype == "int64":
        return {**batch, **{name: [*map(readable.tests, batch[name])] for name in names}}
    shown = dict(batch)
    cases = [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]
    for variable in map(specification.variable, names):
        shown[variable.name] = texts = []
        for case, value in zip(cases, batch[variable.name], strict=True):
            is_zero, is_one = specification.question.is_zero_or_one(variable, case)
            texts.append(
                readable.logarithm(value, is_one)
                if variable.log
                else readable.stored(value, is_zero, is_one)
            )
    return shown


def command(
    table: options.TablePath,
    n: options.N = None,
    s: options.S = None,
    failures: options.Failures = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    format: options.FormatOption = Format.table,
) -> None:
    """Print cases from a table, reading only the chunks that hold them.

    An axis that is not given runs over all its values. In the readable form, ~1 is a value below 1
    that was stored as 1.

    \b
    Example:
      npi lookup table.zarr --n 20 --s 18:20 --m 10 --k 8
    """
    from npi_fast.storage.folders import folder_at
    from npi_fast.storage.stored import stored_table
    from npi_fast.tables.rows import row_count
    from npi_fast.tables.selections import look_up

    wanted = options.parse_axes(n=n, s=s, failures=failures, m=m, k=k, spares=spares, p=p)
    with using_store():
        opened = stored_table(folder_at(table))
        columns = look_up(opened, wanted)
    if not row_count(columns):
        raise ValueError(
            "no such case is valid: s or failures must not exceed n, nor k or spares m"
        )
    batches = batches_of(columns)
    if format is Format.table:
        batches = (_readable(batch, opened.specification) for batch in batches)
    print_rows(list(columns), batches, format)
