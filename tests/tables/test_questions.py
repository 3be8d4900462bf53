"""A new question is one file: storing, checking, looking up and exporting need no change."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.storage import layout
from npi_fast.tables import questions
from npi_fast.tables.specification import specify_table
from npi_fast.tables.sweeps import computed_dataset

# It shares no axis with the others, and its targets are not called p.
SOURCE = """
from fractions import Fraction

import numpy as np

from npi_fast.arrays.axes import as_axis, as_target_axis
from npi_fast.tables.question import TableContents, Question


class Streak(Question):
    name = "streak"
    required = ("length", "rate")
    variables = ("streak",)
    meanings = {"length": "tests in a row", "rate": "chance of one", "streak": "chance of all"}
    identifying_arrays = ("length",)

    def check_contents(self, given):
        length, rate = as_axis("length", given.axes["length"]), as_target_axis(given.axes["rate"])
        return TableContents({"length": length, "rate": rate}, self.variables)

    def cell_seconds(self, axes):
        return 0.024

    def is_valid(self, labels):
        return labels["length"] > 0

    def compute(self, variable, axes):
        lengths = np.array(axes["length"])[:, None]
        return {"streak": np.where(lengths > 0, np.array(axes["rate"], float) ** lengths, np.nan)}

    def error(self, variable, case, value):
        return float(abs(Fraction(value) / Fraction(case["rate"]) ** case["length"] - 1)), 1e-15


QUESTIONS = (Streak(),)
"""


@pytest.fixture
def specification(tmp_path, monkeypatch):
    (folder := tmp_path / "questions").mkdir()
    (folder / "streak.py").write_text(SOURCE)
    (folder / "_shared.py").write_text("")  # a helper, which is no question
    monkeypatch.setattr(questions, "__path__", [*questions.__path__, str(folder)])
    monkeypatch.chdir(tmp_path)
    questions.all_questions.cache_clear()
    axes = {"length": range(4), "rate": [0.5, 0.25]}
    yield specify_table("streak", axes, None)
    questions.all_questions.cache_clear()
    del sys.modules[f"{questions.__name__}.streak"], questions.streak


@pytest.fixture
def table(specification):
    return computed_dataset(specification)


def test_it_is_stored_read_and_selected_from(table):
    assert npi.write_table(table.sel(rate=[0.25]), "t.zarr").cells == 4
    opened = npi.open_table("t.zarr").streak
    np.testing.assert_array_equal(opened.values.ravel(), [np.nan, 1 / 4, 1 / 16, 1 / 64])
    assert opened.long_name == "chance of all"


def test_a_lost_chunk_and_a_wrong_value_are_repaired(table, specification):
    npi.write_table(table, "t.zarr")
    array = specification.arrays["streak"]
    Path("t.zarr/streak/c/0/0").unlink()
    Path("t.zarr/streak/c/1/0").write_bytes(layout.encode_chunk(array, np.full((2, 2), 0.25)))
    report = npi.verify_table("t.zarr", seed=0, repair=True)
    assert (report.ok, [*report.repaired]) == (True, ["streak/c/0/0", "streak/c/1/0"])
    assert npi.open_table("t.zarr").equals(table)


def test_it_is_known_by_its_arrays_when_the_groups_metadata_is_lost(table):
    npi.write_table(table, "t.zarr")
    Path("t.zarr/zarr.json").unlink()
    assert npi.write_table(table, "t.zarr").computed == 0


def test_it_is_looked_up_and_exported(table, npi_command):
    npi.write_table(table, "t.zarr")
    assert npi_command("lookup t.zarr").out.split()[-3:] == ["3", "0.25", "0.015625"]
    assert npi.lookup("t.zarr", length=2, rate=0.25) == 1 / 16
    assert npi.export_table("t.zarr", "t.csv") == 6
    rows = list(csv.reader(Path("t.csv").read_text().splitlines()))
    assert rows[:2] == [["length", "rate", "streak"], ["1", "0.5", "0.5"]]
    npi.export_table("t.zarr", "t.h")
    assert "double t_streak(int64_t length, double rate)" in Path("t.h").read_text()


def test_a_stand_in_belongs_to_its_question(tmp_path, monkeypatch, npi_command):
    monkeypatch.chdir(tmp_path)
    npi.write_table(npi.sweep_min_tests(m=8, p=0.95, failures=[0, 1]), "t.zarr")
    assert npi_command("lookup t.zarr --spares 0 --failures 0").out.split()[-1] == "152"
    status, _, message = npi_command("lookup t.zarr --s 1")
    assert status == 2
    assert "no axis s;" in message
    assert "m, k, failures, p" in message


@pytest.mark.parametrize("variables", [["streak"], ["lower", "min_tests"]])
def test_a_table_of_no_known_question_is_refused(variables, tmp_path):
    table = npi.sweep(n=2, m=2, bounds="lower")
    text = table.attrs["npi_specification"]
    table.attrs["npi_specification"] = text.replace('["lower"]', str(variables).replace("'", '"'))
    with pytest.raises(npi.TableError, match=f"no kind of table holds '{variables[0]}'"):
        npi.write_table(table, tmp_path / "t.zarr")
