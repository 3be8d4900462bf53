"""Making users' files, and reading results back."""

import csv
import io

import openpyxl
import pyarrow
import pyarrow.parquet

import npi_fast as npi
from tests.support import assert_close


def start_of(content):
    """As a test's id, which must be the same in every worker; a workbook's bytes hold the time."""
    return "binary" if isinstance(content, bytes) else repr(content[:25])


def workbook(merged=(), formats=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    for cell, code in (formats or {}).items():
        sheet[cell].number_format = code
    book.save(data := io.BytesIO())
    return data.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), data := io.BytesIO())
    return data.getvalue()


def records(outcome):
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out)))


def assert_cases(outcome, *cases):
    """The CSV holds just these cases (n, s, m, k), to judge by their lower probabilities."""
    found = [float(record["lower"]) for record in records(outcome)]
    assert_close(found, [npi.exact.lower(*case) for case in cases])
