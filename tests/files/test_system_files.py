from fractions import Fraction

import numpy as np
import pytest

import npi_fast as npi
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
        ("2,1,0", "2,0,0", "line 11: there is a row for A = 2, B = 0 already"),
        ("2,1,0", "2,1,NA", "line 11: Probability must be"),
        ("2,1,0", "2,1", "line 11: it has 2 values"),
        ("2,1,0", "2,1e12,0", "past the limits"),
        ("Probability", "P", "no header"),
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
