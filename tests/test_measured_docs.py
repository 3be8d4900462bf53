"""The generator of the docs' measured tables, and the tables that are committed."""

import re

import pytest

from bench import report
from bench.report import DocsError, Ratio

PUBLISHED = ("accuracy", "estimate", "headline")
SPEED = [Ratio("Points", "9 ns", "SciPy, 90 ns", 10, 8), Ratio(r"a \1", "1", "2", 2)]
GROWTH = [Ratio("Ten times", "10 s", "the smaller, 1 s", 10)]
PAGE = """# Performance
<!-- measured: machine -->
{}<!-- end -->
Before speed.
<!-- measured: speed -->
{}<!-- end -->
Between.
<!-- measured: growth -->
{}<!-- end -->
After.
"""
EMPTY = PAGE.format("", "", "")
FULL = PAGE.format("Monday\n", report.table(SPEED) + "\n", report.table(GROWTH) + "\n")


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "ROOT", tmp_path)
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("# Title\n")
    return tmp_path / "docs" / "performance.md"


@pytest.mark.parametrize("before", [EMPTY, FULL, PAGE.format("", "old\nrows\n", "")], ids=len)
def test_each_section_is_written_once_and_the_prose_stays(page, before):
    page.write_text(before, encoding="utf-8")
    report.write_docs({"speed": SPEED, "growth": GROWTH}, "Monday")
    assert page.read_text(encoding="utf-8") == FULL


def test_a_partial_run_keeps_what_it_did_not_measure_in_full(page):
    page.write_text(FULL, encoding="utf-8")
    slower = [GROWTH[0]._replace(ours="20 s")]
    report.write_docs(report.whole_sections({"speed": SPEED[:1], "growth": slower}), "Tuesday")
    expected = FULL.replace(report.table(GROWTH), report.table(slower) + "\n\nTuesday")
    assert page.read_text(encoding="utf-8") == expected


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        (FULL, {"tables": GROWTH}, "tables -->, so its figures would be lost"),
        (FULL, {"growth": []}, "would be emptied"),
        (FULL, {"growth": GROWTH * 2}, "a row twice"),
        (FULL + "<!-- measured: speed -->\n<!-- end -->\n", {}, "speed is marked twice"),
        (EMPTY.replace("<!-- end -->\nBetween", "Between"), {}, "line 7: .* to close speed"),
        (EMPTY.replace("<!-- end -->\nAfter", "After"), {}, "growth has no <!-- end -->"),
        (EMPTY.replace("measured: growth", "measured growth"), {}, "line 8: expected"),
        (EMPTY + "<!-- end -->\n", {}, "line 11: expected"),
    ],
    ids=range(8),
)
def test_on_a_fault_nothing_is_written(page, text, more, message):
    page.write_text(text, encoding="utf-8")
    with pytest.raises(DocsError, match=message):
        report.write_docs({"speed": SPEED} | more, "Tuesday")
    assert (page.read_text(encoding="utf-8"), [*page.parent.iterdir()]) == (text, [page])


def test_the_headline_is_published_only_whole_and_without_other_rows():
    wanted = {name: [Ratio(x, "1", "2", 2) for x in xs] for name, xs in report.HEADLINE.items()}
    measured = wanted | {"speed": wanted["speed"] + GROWTH, "growth": GROWTH, "estimate": GROWTH}
    headline = [row for rows in wanted.values() for row in rows]
    assert report.published(measured) == {"estimate": GROWTH, "headline": headline}
    assert report.published(measured | {"aralia": []}) == {"estimate": GROWTH}


def test_the_docs_have_one_place_for_each_section_that_is_published():
    sections = report.read_docs()
    assert set(sections) == {*PUBLISHED, "machine"}
    assert re.fullmatch("Measured on .*", sections["machine"].text)


@pytest.mark.parametrize("name", PUBLISHED)
def test_each_section_of_the_docs_holds_one_table(name):
    rows = [line for line in report.read_docs()[name].text.splitlines() if line.startswith("|")]
    assert len(set(rows)) == len(rows) > 2
    assert [number for number, row in enumerate(rows) if row.startswith("| ---")] == [1]
