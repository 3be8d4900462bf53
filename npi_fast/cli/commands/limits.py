"""`npi limits`: confidence limits on the failure probability of a series or parallel system."""

import math
from contextlib import suppress
from enum import StrEnum
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import formatting, options, pictures
from npi_fast.cli.common.options import Format, parse_count, split_list
from npi_fast.cli.common.output import print_records
from npi_fast.core.arguments import as_risk, show

SeriesOrParallel = StrEnum("SeriesOrParallel", "series parallel")


def _parse_counts(failures: str, trials: str) -> tuple[list[int], list[int]]:
    texts, what = {"failures": failures, "trials": trials}, "a whole number for each component"
    failed, tried = (
        [parse_count(name, x, what) for x in split_list(text)] for name, text in texts.items()
    )
    if len(tried) != len(failed) or 0 in tried:  # equal lengths rule out thousands commas
        for name, text in texts.items():
            options.check_thousands(name, text)
    if len(tried) not in (1, len(failed)):
        raise ValueError(
            f"--failures lists {len(failed)} components, but --trials lists {len(tried)}"
        )
    return failed, tried


def _parse_confidence(text: str) -> float:
    with suppress(ValueError):
        if 0.5 <= (value := float(options.parse_probability("confidence", text))) < 1:
            return value
    raise ValueError(
        f"--confidence must be at least 0.5 and below 1, such as 0.95 or 95%, not {show(text)}"
    )


def command(
    failures: Annotated[str, "COUNTS", "Of each component, such as 1,2."],
    trials: Annotated[str, "COUNTS", "Of each component, or one for all."],
    system: Annotated[SeriesOrParallel, "How the components are joined."] = SeriesOrParallel.series,
    confidence: Annotated[
        Any, typer.Option(metavar="P", help="Of each limit by itself, such as 95%.", parser=str)
    ] = 0.95,
    buehler: Annotated[bool, "Give the exact limits, not the support limits."] = False,
    format: options.FormatOption = Format.table,
    plot: options.Plot = None,
) -> None:
    """Print one-sided confidence limits on a system's failure probability.

    The support limits are approximate, and come with a warning if there are too few failures or
    successes to trust them. Those of --buehler are exact.

    \b
    Examples:
      npi limits --failures 12,20 --trials 400,500 --confidence 0.9
      npi limits --failures 1,2 --trials 10,15 --system parallel --buehler
    """
    from npi_fast.confidence.buehler import hazards_by_method
    from npi_fast.confidence.support import failure_probability

    counts, confidence = _parse_counts(failures, trials), _parse_confidence(str(confidence))
    parallel, risk = system is SeriesOrParallel.parallel, as_risk(confidence)
    pictures.check_path(plot)
    hazards = hazards_by_method(*counts, parallel, risk, buehler)
    if plot is not None:
        from npi_fast.plot.inference import draw_profile

        settings = counts, system.value, confidence, buehler, hazards
        pictures.save(plot, lambda ax: draw_profile(ax, *settings))
    values: list[Any] = failure_probability(hazards, parallel).tolist()
    if format is Format.table:
        # The failure probability is exp(-hazard) if parallel, and 1 - exp(-hazard) in series.
        logs = [(-x, math.log(-math.expm1(-x)) if x else -math.inf) for x in hazards]
        values = [formatting.from_logs(*(pair if parallel else pair[::-1])) for pair in logs]
    method = "buehler" if buehler else "support"
    row = {"system": system.value, "method": method, "confidence": confidence}
    print_records([row | dict(zip(npi_fast.SupportLimits._fields, values, strict=True))], format)
