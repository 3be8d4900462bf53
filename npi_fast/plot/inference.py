"""Pictures of fuzzy bounds and confidence limits."""

from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.confidence import support
from npi_fast.errors import ArgumentTypeError
from npi_fast.fuzzy import FuzzyBounds
from npi_fast.plot.canvas import SHADE, Axes, axes_or_new, finish, line_styles

_CURVE_POINTS = 401
_WIDE_FROM = 100  # limits this many times apart get a logarithmic axis


def membership(result: FuzzyBounds, *, ax: Axes | None = None) -> Axes:
    """The membership functions of a fuzzy lower and a fuzzy upper probability.

    Parameters
    ----------
    result : FuzzyBounds
        From `npi_fast.fuzzy_bounds`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> cuts = npi.fuzzy_bounds(4, npi.Triangular(1, 2, 3), 5)
    >>> [line.get_label() for line in npi.plot.membership(cuts).lines]
    ['lower', 'upper']
    """
    if not isinstance(result, FuzzyBounds):
        raise ArgumentTypeError(
            f"result must come from fuzzy_bounds, but is a {type(result).__name__}"
        )
    ax, order = axes_or_new(ax), np.argsort(result.alpha)
    levels = np.r_[result.alpha[order], result.alpha[order[::-1]]]
    for name, style in zip(("lower", "upper"), line_styles(len(levels)), strict=False):
        cuts = getattr(result, name)
        ax.plot(np.r_[cuts[order, 0], cuts[order[::-1], 1]], levels, label=name, **style)
    return finish(ax, "Fuzzy bounds", "Probability that the system works", "Membership, α")


def profile_likelihood(
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: Any = "series",
    confidence: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The profile likelihood of one system's failure probability, with its support limits.

    Parameters
    ----------
    failures, trials, system, confidence
        As for `npi_fast.support_limits`, with one count for each component.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> ax = npi.plot.profile_likelihood([1, 2], [10, 15], confidence=0.9)
    >>> [line.get_label() for line in ax.lines[1:]]
    ['lower limit, 0.1004', 'estimate, 0.22', 'upper limit, 0.3867']
    """
    limits = support.support_limits(failures, trials, system=system, confidence=confidence)
    if np.ndim(limits.lower):
        raise ValueError(
            "a profile is of one system, so failures and trials must have one dimension"
        )
    outer = support.support_limits(
        failures, trials, system=system, confidence=max(confidence, 0.999)
    )
    wide = outer.lower > 0 and limits.upper > _WIDE_FROM * limits.lower
    spaced = np.geomspace if wide else np.linspace
    theta = np.union1d(spaced(outer.lower, outer.upper, _CURVE_POINTS), limits)
    likelihood = support.profile_likelihood(theta, failures, trials, system=system)

    ax = axes_or_new(ax)
    curve, *marks = islice(line_styles(_CURVE_POINTS), 4)
    inside = (limits.lower <= theta) & (theta <= limits.upper)
    ax.fill_between(theta, likelihood, where=inside, color=SHADE, linewidth=0)
    ax.plot(theta, likelihood, **curve)
    for name, value, style in zip(
        ("lower limit", "estimate", "upper limit"), limits, marks, strict=True
    ):
        shown = f"{value:.4g}" if value <= 0.999 or value == 1 else f"1 − {1 - value:.3g}"
        ax.axvline(value, label=f"{name}, {shown}", **style)
    ax.set_xscale("log" if wide else "linear")
    ax.set_ylim(bottom=0)
    title = f"{system.capitalize()} system: one-sided {100 * confidence:.10g}% support limits"
    return finish(ax, title, "Probability that the system fails, θ", "Profile likelihood")
