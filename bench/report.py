"""The rows that benchmarks report, and writing them into the docs."""

import datetime
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from cpuinfo import get_cpu_info

ROOT = Path(__file__).parent.parent


class Ratio(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float
    at_least: float | None = None  # the ratio is then how many times as fast we are
    at_most: float | None = None  # the ratio is then how many times as much we take
    headline: bool = False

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
    cpu = get_cpu_info()
    vectors = next(
        (name for name in ("avx512f", "avx2", "asimd") if name in cpu.get("flags", ())),
        "no wide vectors",
    )
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "scipy", "dask", "zarr")
    )
    return (
        f"Measured on {datetime.date.today()}: {cpu.get('brand_raw')}, {os.cpu_count()} cores, {vectors}; "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def _draw_chart(rows):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 0.42 * len(rows) + 0.9), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [row.work.strip("`") for row in rows], [row.ratio for row in rows], color="#35618f"
    )
    labels = [f"{row.ratio:.0f}× {row.peer.split(',')[0]}" for row in rows]
    axes.bar_label(bars, labels, padding=4)
    axes.set(
        xlabel="times as fast as the peer, on one thread",
        xlim=(0, 1.35 * max(row.ratio for row in rows)),
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "speed.png", dpi=110, metadata={"Software": None})


def write_docs(sections):
    """Replace the text between each pair of `<!-- measured: NAME -->` and `<!-- end -->`."""
    texts = {name: table(rows) for name, rows in sections.items()} | {"machine": machine()}
    if headline := [row for row in sections.get("speed", ()) if row.headline]:
        _draw_chart(headline)
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = page.read_text(encoding="utf-8")
        for name, measured in texts.items():
            marked = rf"(?<=<!-- measured: {name} -->\n).*?(?=<!-- end -->)"
            text = re.sub(marked, lambda _, new=measured: new + "\n", text, flags=re.DOTALL)
        page.write_text(text, encoding="utf-8")
