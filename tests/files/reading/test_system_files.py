import re
from fractions import Fraction

import numpy as np
import pytest

import npi_fast as npi
from tests.files.sheets import workbook
from tests.support import DATA, assert_close
from tests.systems import oracles

STORED = DATA / "format-1" / "systems"
NINTHS = np.array(oracles.FIGURE_NINTHS)
ROWS = [(str(a), str(b), f"{ninths / 9:.15g}") for (a, b), ninths in np.ndenumerate(NINTHS)]
PLAIN = "A,B,Probability\n" + "".join(",".join(row) + "\n" for row in ROWS)
NUMBERED = [(f'"{i}"', *row) for i, row in enumerate(ROWS, 1)]


@pytest.fixture
def saved(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def test_format_1_opens():
    series, bridge, cooling, signature = (
        npi.read_system(STORED / name)
        for name in ("series.toml", "bridge.toml", "cooling.json", "signature.toml")
    )
    assert series[:3] == (npi.VotingSeries(**oracles.SLIDES), oracles.SLIDES_TESTS, None)
    assert bridge.system.signature().table[1].tolist() == [0, 1 / 3, 1, 1]
    assert cooling[2:] == ({"premium": 120, "basic": 45.5}, ("intake", "exhaust"))
    assert signature.system.bounds(signature.tests, exact=True).lower == Fraction(133, 900)


@pytest.mark.parametrize("name", ["series.toml", "cooling.json"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_system_file_as_windows_saves_it(saved, name, encoding):
    text = (STORED / name).read_text().replace("\n", " \r\n").replace(" 2,", " 2.0,")
    assert npi.read_system(saved(name, text, encoding)) == npi.read_system(STORED / name)


@pytest.mark.parametrize("name", ["series.toml", "cooling.json"])
def test_pasted_no_break_spaces_are_spaces(saved, name):
    text = (STORED / name).read_text().replace(" ", "\xa0")
    assert npi.read_system(saved(name, text)) == npi.read_system(STORED / name)


def test_a_code_page_can_be_named(saved):
    text = (STORED / "cooling.json").read_text().replace("basic", "насос")
    assert "насос" in npi.read_system(saved("x.json", text, "cp1251"), encoding="cp1251").tests


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("series.toml", "A = 4", "D = 4", r"subsystems\[3\].components: unknown type.*'D'"),
        ("series.toml", "k = 2", "kk = 2", r"subsystems\[2\]: unknown key 'kk'; did you mean 'k'"),
        ("series.toml", "k = 3", "k = 7", r"subsystems\[3\]: k must not exceed m"),
        ("series.toml", "k = 3", "k = true", r"subsystems\[3\].k: expected a whole number"),
        ("series.toml", ", s = 2", "", "types.B: the test data are missing s"),
        ("series.toml", "s = 2", "s = 4", "types.B: s must not exceed n"),
        ("series.toml", "version = 1", "version = 2", "reads version 1, not 2"),
        ("series.toml", "k = 1", "k = ", "not valid TOML.*line 11"),
        ("series.toml", "k = 1", "k" + ".k" * 5000 + " = 1", "nested too deeply"),
        ("series.toml", "k = 1", "k = " + "[" * 5000, "nested too deeply"),
        ("series.toml", "k = 1", "#" * 2**21, "larger than the limit"),
        ("bridge.toml", '", "out"]', '", "P1"]', "network: nothing reaches the sink 'out'"),
        ("bridge.toml", '["P1", "V1"]', '["P1", "V9"]', r"network.edges\[2\]: the node 'V9'"),
        ("cooling.json", '"k": 2', '"k": 2, "k": 1', "'k' is given twice"),
        ("cooling.json", ', "cost": 120', "", "types.premium: the cost is missing"),
        ("cooling.json", '"k": 2', '"k": ' + "[" * 10**5, "nested too deeply"),
        ("signature.toml", "signature.csv", "lost.csv", "signature: there is no file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place(saved, name, old, new, message):
    with pytest.raises(ValueError, match=message):
        npi.read_system(saved(name, (STORED / name).read_text().replace(old, new)))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeff" + PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", ";").replace(".", ","),
        "My system\n\n" + PLAIN.replace(",", " \t ").replace("\n", "\t\t\n\n"),
        PLAIN.replace("\n3,", "\n3.0,").replace("0.111111111111111", "1 / 9"),
        '"","A","B","Probability"\n' + "\n".join(map(",".join, NUMBERED[::-1])),
        "X,A,B,Probability\n" + "\n".join(map(",".join, NUMBERED)),
        '"A" "B" "Probability"\n' + "\n".join(map(" ".join, NUMBERED)),
    ],
    ids=["plain", "mac", "semicolons", "title", "numbers", "write.csv", "resaved", "write.table"],
)
def test_a_signature_as_people_save_it(saved, text):
    signature = npi.read_signature(saved("x.csv", text))
    assert signature.types == ("A", "B")
    np.testing.assert_array_equal(signature.table, NINTHS / 9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,3,1", "3,3,0.9", "not monotone"),
        ("2,1,0\n", "", "no row for A = 2, B = 1"),
        ("2,1,0", "2,0,0", "row 11: there is a row for A = 2, B = 0 already"),
        ("2,1,0", "2,1,NA", "row 11, column 'Probability': 'NA' is not a number"),
        ("2,1,0", "2,1", "row 11, column 'Probability': the cell is empty"),
        ("2,1,0", "2,1e12,0", "past the limits"),
        ("Probability", "P", "needs a column for each type and then Probability"),
        ("A,B", "A,A", "named twice"),
    ],
)
def test_a_mistake_in_a_signature_is_named(saved, old, new, message):
    with pytest.raises(ValueError, match=message):
        npi.read_signature(saved("x.csv", PLAIN.replace(old, new)))


def test_a_written_signature_keeps_names_and_tiny_failure_probabilities(tmp_path):
    system = npi.VotingSeries([1, 1], {"=A": [70, 70], "b, ü": [1, 0]})
    tests, path = {"=A": (60, 50), "b, ü": (3, 2)}, tmp_path / "x.csv"
    npi.write_signature(system, path)
    assert path.read_text(encoding="utf-8").startswith('\'=A,"b, ü",Probability\n0,0,0\n')
    found = npi.read_signature(path).failure_bounds(tests)
    assert_close(found, system.failure_bounds(tests, exact=True), 1e-12)
    with pytest.raises(FileExistsError):
        npi.write_signature(system, path)
    npi.write_signature(npi.Network(**oracles.FIGURE), path, overwrite=True)
    np.testing.assert_array_equal(npi.read_signature(path).table, NINTHS / 9)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("n = 3, s = 2", "n = 3, failures = 1"),
        ("n = 3, s = 2", "s = 2, failures = 1"),
        ("n = 3, s = 2", 'Tested = 3, passed = 2, failed = 1, note = "second lot"'),
        ("k = 2", 'spares = 4\ncomment = "the middle one"'),
        ("k = 3", 'K = "3,0"'),
    ],
)
def test_other_ways_to_say_the_same(saved, old, new):
    text = (STORED / "series.toml").read_text()
    assert old in text
    found = npi.read_system(saved("x.toml", text.replace(old, new)))
    assert found == npi.read_system(STORED / "series.toml")


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("n = 3, s = 2, failures = 2", "s and failures must add up to n"),
        ("n = 3, failures = 4", "failures must not exceed n"),
        ("n = 3, s = 2, passed = 1", "s is given twice"),
        ('n = "3,000", s = 2', "could mean 3000 or 3"),
        ("n = 3, pass_rate = 1", "unknown key 'pass_rate'"),
    ],
)
def test_test_data_that_disagree(saved, new, message):
    text = (STORED / "series.toml").read_text().replace("n = 3, s = 2", new)
    with pytest.raises(ValueError, match=f"types.B.*{message}"):
        npi.read_system(saved("x.toml", text))


def test_a_point_that_may_group_thousands(saved):
    text = (STORED / "series.toml").read_text().replace("n = 3, s = 2", "n = 3.000, s = 2")
    with pytest.warns(npi.NPIWarning, match="3.000 was read as 3, not as 3000"):
        assert npi.read_system(saved("x.toml", text)).tests["B"] == (3, 2)


def printed(names, widths=None, first=1):
    """As R prints a data frame."""
    widths = widths or [*map(len, names), 17]
    rows = [("", *names, "Probability"), *((str(i), *row) for i, row in enumerate(ROWS, first))]
    return "".join(
        " ".join([number.ljust(2), *map(str.rjust, row, widths)]) + "\n" for number, *row in rows
    )


@pytest.mark.parametrize(
    ("names", "layout"),
    [
        (("Type 1", "Type 2"), {}),
        (("Type 1", "Type 2"), {"widths": [0, 0, 0]}),
        (("big feed pump", "valve"), {}),
        (("1", "2"), {}),
        (("A", "Type B"), {"first": 0}),
    ],
)
def test_a_signature_as_r_prints_it(saved, names, layout):
    signature = npi.read_signature(saved("x.txt", "> signature\n" + printed(names, **layout)))
    assert signature.types == names
    np.testing.assert_array_equal(signature.table, NINTHS / 9)


def test_names_with_spaces_that_cannot_be_told_apart(saved):
    with pytest.raises(ValueError, match="put names with spaces in quotation marks"):
        npi.read_signature(saved("x.txt", printed(("big feed pump", "valve"), [0, 0, 0])))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (PLAIN.replace("y\n", "y,Remark\n").replace("3,3,1", "3,3,1,all work"), "'Remark' was"),
        (PLAIN.replace("\n", ",9\n").replace("y,9", "y,states"), "'states' was not read"),
        ("why," + PLAIN.replace("\n", "\nx,").removesuffix("x,"), "'why' was not read"),
        (PLAIN + "Computed in May 2026 with R\n", "row 18 looks like a note"),
        (PLAIN.replace("2,0,0", "A,B,Probability\n2,0,0"), "a repeated header"),
    ],
)
def test_remarks_in_a_signature_are_left_out_aloud(saved, text, notice):
    with pytest.warns(npi.NPIWarning, match=notice):
        signature = npi.read_signature(saved("x.csv", text))
    assert signature.types == ("A", "B")
    np.testing.assert_array_equal(signature.table, NINTHS / 9)


def test_a_signature_in_a_workbook(tmp_path):
    rows = [["A", "B", "Probability"], *([*map(float, row)] for row in ROWS)]
    (tmp_path / "x.xlsx").write_bytes(workbook(Data=rows, formats={"C7": "0%"}))
    np.testing.assert_array_equal(npi.read_signature(tmp_path / "x.xlsx").table, NINTHS / 9)


def test_a_signature_given_as_a_system_file_says_how(saved):
    with pytest.raises(ValueError, match="has no test data") as raised:
        npi.read_system(saved("x.csv", PLAIN))
    advice = str(raised.value).partition("\n")[2].replace("...", "3")
    assert npi.read_system(saved("x.toml", advice)).system.types == ("A", "B")
    with pytest.raises(ValueError, match="is a sheet, but a system file is TOML or JSON"):
        npi.read_system(saved("y.csv", "n,s\n1,1\n"))


def test_a_signatures_types_match_in_any_letter_case(saved):
    saved("signature.csv", (STORED / "signature.csv").read_text().lower())
    found = npi.read_system(saved("x.toml", (STORED / "signature.toml").read_text()))
    assert found.system.bounds(found.tests, exact=True).lower == Fraction(133, 900)


@pytest.mark.filterwarnings("ignore:.*looks like a note:npi_fast.NPIWarning")
@pytest.mark.parametrize(
    ("old", "new"),
    [("^", "## "), ("^", "#> "), (r"^(\d+) ", r"\1: "), (r"^(\d+) ", r"[\1,] "), (r"\Z", "> ")],
)
def test_a_signature_copied_from_a_console(saved, old, new):
    text = re.sub(old, new, printed(("Type 1", "Type 2")), flags=re.MULTILINE)
    signature = npi.read_signature(saved("x.txt", text))
    assert signature.types == ("Type 1", "Type 2")
    np.testing.assert_array_equal(signature.table, NINTHS / 9)
