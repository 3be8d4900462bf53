"""--plot: choosing a picture for a command's arguments, and saving it."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import npi_fast
from npi_fast.cli.common.axes import Axes
from npi_fast.cli.common.output import whole_file
from npi_fast.core.progress import tracking
from npi_fast.files.writing.rows import checked_destination


def check_path(path: str | None) -> None:
    """Refuse the path after --plot, or the lack of matplotlib, before any long work is done."""
    if path is None:
        return
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot takes a file that ends in .png, .svg or .pdf, not {path}")
    checked_destination(path, overwrite=True)
    import_module("npi_fast.plot.canvas")


def save(path: str | None, draw: Callable[[Any], object]) -> None:
    """Call `draw` on new matplotlib Axes and save them, if there is a path. It opens no window."""
    if path is None:
        return
    check_path(path)
    from npi_fast.plot.canvas import detached_axes

    figure = (ax := detached_axes()).figure
    with tracking(None, "Drawing", None):
        draw(ax)
        with whole_file(path, overwrite=True) as temporary:
            figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=150)


def refuse_with_input(path: str | None) -> None:
    if path is not None:
        raise ValueError("--plot draws a range of cases, so it cannot be used with --input")


def _varying(axes: Axes) -> set[str]:
    return {name for name, axis in axes.items() if len(axis) > 1}


def _squeezed(axes: Axes) -> dict[str, Any]:
    return {name: axis if len(axis) > 1 else axis[0] for name, axis in axes.items()}


def of_bounds(
    path: str | None, axes: Axes, names: Sequence[str], log: bool, prior: tuple[float, float] | None
) -> None:
    """Save the picture for `npi bounds --plot`: curves along one axis, or contours over n and m."""
    if path is None:
        return
    varying, cases = _varying(axes), _squeezed(axes)
    shown, pair = [*names, *(("bayes", "plug_in") if prior else ())], prior or (1, 1)
    if varying == {"n", "m"} and "failures" in axes and "k" in axes:
        from npi_fast.plot.maps import side_by_side

        save(path, lambda ax: side_by_side(shown, log, pair, ax.figure, **cases))
    elif len(varying) == 1:
        save(path, lambda ax: npi_fast.plot.band(**cases, bounds=shown, log=log, prior=pair, ax=ax))
    else:
        raise ValueError(
            "--plot needs one axis that varies, for a band; or ranges of --n and --m with one "
            "--failures and one --k, for a map"
        )


def of_min_tests(path: str | None, axes: Axes) -> None:
    """Save a picture of the least number of tests against m, with a curve for each target."""
    if path is not None and not _varying(axes) <= {"m", "p"}:
        raise ValueError(
            "--plot draws tests against m for each p, so give one --k or --spares and one --failures"
        )
    save(path, lambda ax: npi_fast.plot.min_tests(**_squeezed(axes), ax=ax))
