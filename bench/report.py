"""The rows that benchmarks report, and writing them into the docs."""

import datetime
import os
import platform
import re
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
_MARK = re.compile(r"<!--\s*(?:measured\b|end\b)")
_OPENING = re.compile(r"<!-- measured: (\w+) -->")
_END = "<!-- end -->"

# The rows that the manual shows, by section. A run prints all.
HEADLINE = {
    "speed": (
        "Points, limit 100",
        "Points, limit 1,000",
        "Points, limit 1,000, central",
        "Points, limit 100,000, central",
        "Points, 0 to 5 failures, n to 1e6, m to 100",
        "One scalar call",
        "`min_tests`",
        "Slab, n = m = 3,000",
        "First `lower`, empty compile cache, whole process",
    ),
    "grids": ("60 random shapes: the median", "60 random shapes: the worst"),
    "tables": ("Stored sweep, n 1:100 × m 1:50, each value",),
    "lookups": ("A million look-ups, from the path",),
    "aralia": ("41 trees, from file to probability",),
    "lifetimes": ("Both curves from a million times, all different",),
    "inference": ("`support_limits`, 4 components", "`buehler_upper`, 4 components"),
}


class DocsError(ValueError):
    """Writing would lose a measured section, empty it or double it."""


class Section(NamedTuple):
    page: Path
    lines: slice  # between its two marks
    text: str


class Ratio(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float
    at_least: float | None = None  # the ratio is then how many times as fast we are
    at_most: float | None = None  # the ratio is then how many times as much we take

    HEADER = ("Work", "npi-fast", "Compared with", "Ratio", "Target", "")

    def cells(self):
        shown = f"{self.ratio:,.0f}×" if self.ratio >= 100 else f"{self.ratio:.3g}×"
        if self.at_least is not None:
            holds = "holds" if self.ratio >= self.at_least else "MISSED"
            return (
                self.work,
                self.ours,
                self.peer,
                f"{shown} as fast",
                f"≥ {self.at_least:.3g}",
                holds,
            )
        if self.at_most is not None:
            holds = "holds" if self.ratio <= self.at_most else "MISSED"
            return (
                self.work,
                self.ours,
                self.peer,
                f"{shown} as much",
                f"≤ {self.at_most:.3g}",
                holds,
            )
        return self.work, self.ours, self.peer, f"{shown} as much", "", ""


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= 0.9995 * size or unit == "ns":
            return f"{seconds / size:.3g} {unit}"


def table(rows):
    header, body = rows[0].HEADER, [row.cells() for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
    lines = [header, ["-" * width for width in widths], *body]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def machine():
    from cpuinfo import get_cpu_info  # late, since only the benchmarks install it

    cpu = get_cpu_info()
    vectors = next(
        (name for name in ("avx512f", "avx2", "asimd") if name in cpu.get("flags", ())),
        "no wide vectors",
    )
    if target := os.environ.get("NUMBA_CPU_NAME"):
        vectors += f", compiled for {target}"
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "scipy", "dask", "zarr")
    )
    return (
        f"Measured on {datetime.date.today()}: {cpu.get('brand_raw')}, {os.cpu_count()} cores, {vectors}; "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def _sections_in(page, text):
    lines, name, start = text.split("\n"), None, 0
    for number, line in enumerate(lines):
        if not _MARK.match(line.strip()):
            continue
        if name is None and (opening := _OPENING.fullmatch(line.strip())):
            name, start = opening[1], number + 1
        elif name is not None and line.strip() == _END:
            yield name, Section(page, slice(start, number), "\n".join(lines[start:number]))
            name = None
        else:
            wanted = f"{_END} to close {name}" if name else "<!-- measured: NAME -->"
            raise DocsError(f"{page.name}, line {number + 1}: expected {wanted}, not {line}")
    if name is not None:
        raise DocsError(f"{page.name}: the section {name} has no {_END}")


def read_docs():
    """What stands between each `<!-- measured: NAME -->` and its `<!-- end -->`, by name."""
    sections = {}
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        for name, section in _sections_in(page, page.read_text(encoding="utf-8")):
            if name in sections:
                pages = f"{sections[name].page.name} and {page.name}"
                raise DocsError(f"the section {name} is marked twice, in {pages}")
            sections[name] = section
    return sections


def published(measured):
    """The sections that go into the manual. The headline does only if all its rows were measured."""
    sections = {name: measured[name] for name in ("accuracy", "estimate") if name in measured}
    rows = {(name, row[0]): row for name in HEADLINE for row in measured.get(name, ())}
    headline = [rows.get((name, work)) for name, works in HEADLINE.items() for work in works]
    return sections | ({"headline": headline} if all(headline) else {})


def whole_sections(measured):
    """Of a partial run, the sections that have a row for each row in the docs."""
    marked = read_docs()

    def is_whole(name, rows):
        lines = marked[name].text.splitlines()[2:] if name in marked else []
        written = Counter(line.split("|")[1].strip() for line in lines if line.startswith("|"))
        return not written - Counter(row.cells()[0] for row in rows)

    return {name: rows for name, rows in measured.items() if is_whole(name, rows)}


def write_docs(measured, machine_line=None):
    """Put each section's rows in its place, and keep the other sections. On a fault, write nothing."""
    marked, machine_line = read_docs(), machine_line or machine()
    for name in [*measured, "machine"]:
        if name not in marked:
            raise DocsError(f"no page has <!-- measured: {name} -->, so its figures would be lost")
    for name, rows in measured.items():
        if not rows:
            raise DocsError(f"the section {name} has no rows, and would be emptied")
        if len({row.cells() for row in rows}) < len(rows):
            raise DocsError(f"the section {name} has a row twice")
    texts = {name: table(rows) for name, rows in measured.items()}
    if marked.keys() - measured.keys() == {"machine"} or not marked["machine"].text.strip():
        texts["machine"] = machine_line
    else:  # the line at the top goes on speaking for the sections that are kept
        texts = {name: f"{text}\n\n{machine_line}" for name, text in texts.items()}
    files = {}
    for page in {marked[name].page for name in texts}:
        lines = page.read_text(encoding="utf-8").split("\n")
        for name, section in reversed(marked.items()):  # from below, so that no lines move
            if section.page == page and name in texts:
                lines[section.lines] = [texts[name]]
        files[page] = "\n".join(lines).encode()
    for path, contents in files.items():
        path.write_bytes(contents)
