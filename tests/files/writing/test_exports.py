import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import npi_fast as npi

TABLES = {
    "bounds": lambda: npi.sweep(n=[1, 2, 9], m=range(8, 1, -3), chunks={"n": 1, "s": 4}),
    "logs": lambda: npi.sweep(n=range(3), spares=range(4), m=2, log=True, dtype="float32"),
    "tests": lambda: npi.sweep_min_tests(
        m=range(1, 6), k=[4, 2, 5], p=[0.95, 1, 0.5], chunks={"m": 1}
    ),
}
LABELS = [0.95, "2/3", 0.9, 0.900000001, 0.75, 0.750000001, 0.99999999, 0.623456789]


@pytest.fixture(params=TABLES)
def table(request, tmp_path):
    npi.write_table(TABLES[request.param](), tmp_path / "table")
    return npi.open_table(tmp_path / "table").compute()


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_row_for_each_valid_case(table, ending, tmp_path):
    path = tmp_path / f"rows.{ending}"
    count = npi.export_table(tmp_path / "table", path)
    found = pd.read_parquet(path) if ending == "parquet" else pd.read_csv(path, engine="pyarrow")
    axes = list(next(iter(table.values())).dims)
    expected = table.to_dataframe(axes).reset_index().dropna()
    expected = expected.query("k <= m") if "k" in axes else expected
    assert count == len(expected)
    found, expected = (rows.sort_values(axes, ignore_index=True) for rows in (found, expected))
    pd.testing.assert_frame_equal(
        found, expected, check_exact=True, check_dtype=ending == "parquet"
    )


def test_a_target_that_no_float_names_stays_exact_text(tmp_path):
    npi.write_table(
        npi.sweep_min_tests(m=[1, 8], k=8, p=["2/3", 0.9], chunks=1), tmp_path / "table"
    )
    npi.export_table(tmp_path / "table", tmp_path / "rows.parquet")
    assert pd.read_parquet(tmp_path / "rows.parquet")[["p", "min_tests"]].values.tolist() == [
        ["2/3", 16],
        ["0.9", 72],
    ]


def printed_by_c(header, lines):
    source = f'#include <stdio.h>\n#include "{header.name}"\nint main(void) {{\n'
    header.with_name("main.c").write_text(source + "\n".join(lines) + "\n}\n")
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["gcc", *strict, "main.c", "-o", "main"], cwd=header.parent, check=True)
    return list(map(float, subprocess.check_output([header.with_name("main")]).split()))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_c_header_compiles_and_holds_the_same_values(table, tmp_path):
    npi.export_table(tmp_path / "table", tmp_path / "2 my-table.h")
    rows = table.to_dataframe(next(iter(table.values())).dims)
    lines = [
        f'printf("%.17g\\n", (double)table_2_my_table_{name}({", ".join(map(str, case))}));'
        for name in rows
        for case in rows.index
    ]
    outside = [
        (*rows.index[0][:i], far, *rows.index[0][i + 1 :]) for i in range(4) for far in (-1, 7, 99)
    ]
    outside = [case for case in outside if case not in rows.index]
    lines += [
        f'printf("%ld\\n", table_2_my_table_index({", ".join(map(str, case))}));'
        for case in outside
    ]
    printed = printed_by_c(tmp_path / "2 my-table.h", lines)
    assert np.array_equal(printed, [*rows.values.T.ravel(), *[-1] * len(outside)], equal_nan=True)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize(
    ("question", "axes", "counts"),
    [
        ("min_tests", {"m": 8, "k": 8, "p": LABELS}, "8, 8, 0"),
        ("buehler_upper", {"failures": [1], "trials": [9], "confidence": LABELS}, "1, 9"),
    ],
)
def test_a_float_finds_the_only_label_that_rounds_to_it(question, axes, counts, tmp_path):
    npi.write_table(npi.tabulate(question, **axes), tmp_path / "table")
    npi.export_table(tmp_path / "table", tmp_path / "t.h")
    found = {"0.95f": 0, "0.95": 0, "2.0f / 3": 1, "0.9": 2, "0.900000001": 3, "0.75f": 4}
    found |= {"0.750000001": 5, "0.99999999": 6, "0.623456789f": 7}
    found |= dict.fromkeys(["0.9f", "0.950000001", "0.9500001f", "1", "NAN"], -1)
    lines = [f'printf("%ld\\n", t_index({counts}, {label}));' for label in found]
    lines.append(f'printf("%.17g\\n", (double)t_{question}({counts}, 0.95f));')
    value = npi.open_table(tmp_path / "table")[question].values.flat[0]
    assert printed_by_c(tmp_path / "t.h", lines) == [*found.values(), value]


def test_a_failed_export_leaves_no_file_and_keeps_an_old_one(tmp_path, monkeypatch):
    table, old = tmp_path / "table", tmp_path / "old.csv"
    npi.write_table(npi.sweep(n=1000, m=500, chunks={"s": 5}), table)
    old.write_text("mine")
    (table / "upper/c/0/1/0/0").unlink()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    for name, overwrite, error, message in [
        ("old.csv", False, FileExistsError, "already exists"),
        ("old.csv", True, npi.DamagedTableError, "is missing"),
        ("table", True, FileExistsError, "not a plain file"),
        ("new.h", False, npi.TooLargeError, "at most 1,000,000 values"),
        ("new.xyz", False, ValueError, r"must end in \.parquet"),
        ("absent/new.csv", False, ValueError, "does not exist"),
        ("new.parquet", False, ImportError, "pip install pyarrow"),
    ]:
        with pytest.raises(error, match=message):
            npi.export_table(table, tmp_path / name, overwrite=overwrite)
    assert set(tmp_path.iterdir()) == {table, old}
    assert old.read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("axes", "count"),
    [
        ({"n": range(1, 101), "m": range(1, 21), "k": range(41)}, 5150 * 230),
        ({"n": 3, "m": 2, "k": range(21, 63)}, 0),
    ],
    ids=["the last chunks", "all chunks"],
)
def test_chunks_without_a_valid_case(axes, count, ending, tmp_path):
    chunks = {"n": 100, "s": 101, "m": 20, "k": 21}
    npi.write_table(npi.sweep(**axes, bounds="lower", chunks=chunks), tmp_path / "table")
    path = tmp_path / f"a #1%20[rows].{ending}"
    assert npi.export_table(tmp_path / "table", path) == count
    with path.open("rb") as file:
        found = pd.read_parquet(file) if ending == "parquet" else pd.read_csv(file)
    assert found.shape == (count, 5)


@pytest.mark.parametrize("ending", ["h", "csv", "parquet"])
def test_numpys_print_options_change_no_export(table, ending, tmp_path):
    path = tmp_path / f"rows.{ending}"
    npi.export_table(tmp_path / "table", path)
    plain = path.read_bytes()
    with np.printoptions(legacy="1.13", precision=2, suppress=True, sign="+"):
        npi.export_table(tmp_path / "table", path, overwrite=True)
    assert path.read_bytes() == plain
