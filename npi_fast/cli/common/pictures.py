"""--plot: choosing a picture for a command's arguments, and saving it."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import npi_fast
from npi_fast.cli.common.input_files import Axes
from npi_fast.core.progress import tracking

_KINDS = ("png", "svg", "pdf")


def _kind(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")


def check_path(path: str | None) -> None:
    """Refuse now, before any long work, what `save` would refuse after it."""
    if path is None:
        return
    if _kind(path) not in _KINDS:
        raise ValueError(f"--plot takes a file that ends in .png, .svg or .pdf, not {path}")
    from npi_fast.files.writing.rows import checked_destination

    checked_destination(path, overwrite=True)
    import_module("npi_fast.plot.canvas")


def save(path: str | None, draw: Callable[[Any], object]) -> None:
    """Call `draw` on new Axes and save them, if there is a path. No window or backend is needed."""
    if path is None:
        return
    check_path(path)
    from npi_fast.files.writing.rows import checked_destination
    from npi_fast.plot.canvas import detached_axes
    from npi_fast.storage.folders import replacing

    target, axes = checked_destination(path, overwrite=True), detached_axes()
    figure = axes.figure
    with tracking(None, "Drawing", None):
        draw(axes)
        with replacing(target) as temporary:
            figure.savefig(temporary, format=_kind(path), dpi=150)


def refuse_with_input(path: str | None) -> None:
    if path is not None:
        raise ValueError("--plot draws a range of cases, so it cannot be used with --input")


def _varying(axes: Axes) -> set[str]:
    return {name for name, axis in axes.items() if len(axis) > 1}


def _squeezed(axes: Axes) -> dict[str, Any]:
    return {name: axis if len(axis) > 1 else axis[0] for name, axis in axes.items()}


def of_bounds(
    path: str | None,
    axes: Axes,
    names: Sequence[str] = ("lower", "upper"),
    log: bool = False,
    prior: tuple[float, float] | None = None,
) -> None:
    """The printed columns: the bounds named, and with a prior those of --compare."""
    if path is None:
        return
    varying, cases = _varying(axes), _squeezed(axes)
    shown, prior = [*names, *(("bayes", "plug_in") if prior else ())], prior or (1, 1)
    if varying == {"n", "m"} and "failures" in axes and "k" in axes:
        from npi_fast.plot.maps import side_by_side

        save(path, lambda ax: side_by_side(shown, log, prior, ax.figure, **cases))
    elif len(varying) == 1:
        save(
            path, lambda ax: npi_fast.plot.band(**cases, bounds=shown, log=log, prior=prior, ax=ax)
        )
    else:
        raise ValueError(
            "--plot needs one axis that varies, for a band; or ranges of --n and --m with one "
            "--failures and one --k, for a map"
        )


def of_min_tests(path: str | None, axes: Axes) -> None:
    if path is not None and not _varying(axes) <= {"m", "p"}:
        raise ValueError(
            "--plot draws tests against m for each p, so give one --k or --spares and one --failures"
        )
    save(path, lambda ax: npi_fast.plot.min_tests(**_squeezed(axes), ax=ax))
