"""Pictures of fuzzy bounds' membership functions, and of a profile likelihood with its limits."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.arrays.checked import Floats
from npi_fast.confidence import support
from npi_fast.confidence.buehler import hazards_by_method
from npi_fast.core.arguments import as_flag, as_risk, is_parallel
from npi_fast.errors import ArgumentTypeError
from npi_fast.plot.canvas import SHADE, Axes, axes_or_new, finish, line_styles
from npi_fast.plot.probability_axes import Probabilities, ProbabilityAxis, probability_text
from npi_fast.voting.fuzzy import FuzzyBounds

_CURVE_POINTS = 401
_CURVE_RISK = 0.001  # the curve runs at least to the support limits with this risk

_Counts = tuple[Any, Any]  # the failures and the trials of each component


def draw_cuts(ax: Axes, alpha: Floats, cuts: Probabilities) -> Axes:
    """Draw fuzzy bounds' membership functions. `cuts` is indexed [lower/upper, α, left/right]."""
    order, axis = np.argsort(alpha), ProbabilityAxis(cuts, cuts, always_wide=False)
    levels = np.r_[alpha[order], alpha[order[::-1]]]
    styles = line_styles(len(levels))
    for name, ends in zip(("lower", "upper"), axis.positions(cuts), strict=True):
        ax.plot(np.r_[ends[order, 0], ends[order[::-1], 1]], levels, label=name, **next(styles))
    axis.set_scale(ax)
    return finish(ax, "Fuzzy bounds", "Probability that the system works", "Membership, α")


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
        found = type(result).__name__
        raise ArgumentTypeError(f"result must come from fuzzy_bounds, but is a {found}")
    ends = np.array([result.lower, result.upper])
    with np.errstate(divide="ignore"):
        cuts = Probabilities(ends, np.log(ends), np.log1p(-ends))
    return draw_cuts(axes_or_new(ax), result.alpha, cuts)


def _from_hazards(hazards: Floats, parallel: bool) -> Probabilities:
    """P(fails), with its logs, from hazards: -log P(works), or -log P(fails) if parallel."""
    with np.errstate(divide="ignore", under="ignore"):
        others = np.where(hazards < 1, np.log(-np.expm1(-hazards)), np.log1p(-np.exp(-hazards)))
    logs = (-hazards, others) if parallel else (others, -hazards)
    return Probabilities(support.failure_probability(hazards, parallel), *logs)


def draw_profile(
    ax: Axes, counts: _Counts, system: str, confidence: float, buehler: bool, hazards: Floats
) -> Axes:
    """Draw the profile likelihood of a system's failure probability, from (failures, trials).

    `hazards` has the limits and estimate to mark, as -log P(works), or if parallel -log P(fails).
    """
    parallel = is_parallel(system)
    limits = _from_hazards(hazards, parallel)
    outer = support.limit_hazards(*counts, parallel, _CURVE_RISK)
    axis = ProbabilityAxis(_from_hazards(np.r_[outer, hazards], parallel), limits, always_wide=True)
    even = axis.evenly_spaced(_CURVE_POINTS)
    along = np.union1d(np.abs(even.logs if parallel else even.complement_logs), hazards)
    along = along[::-1] if parallel else along
    (y, n), likelihood = support.checked_systems(support.as_batch(*counts)[0]), np.empty(0)
    for piece in np.array_split(along, min(y.size // 100 + 1, along.size)):  # to bound the memory
        copies = y.repeat(piece.size, 0), n.repeat(piece.size, 0)
        likelihood = np.r_[likelihood, support.ProfileLikelihoods(*copies, parallel).at(piece)]

    styles = line_styles(_CURVE_POINTS)
    theta = axis.positions(_from_hazards(along, parallel))
    inside = (hazards[::2].min() <= along) & (along <= hazards[::2].max())
    ax.fill_between(theta, likelihood, where=inside.tolist(), color=SHADE, linewidth=0)
    ax.plot(theta, likelihood, **next(styles))
    names = "lower limit", "estimate", "upper limit"
    for name, at, *forms in zip(names, axis.positions(limits), *limits, strict=True):
        ax.axvline(at, label=f"{name}, {probability_text(*forms)}", **next(styles))
    axis.set_scale(ax)
    ax.set_ylim(bottom=0)
    method = f"{100 * float(confidence):.14g}% {'Buehler' if buehler else 'support'}"
    title = f"{system.capitalize()} system: one-sided {method} limits"
    return finish(ax, title, "Probability that the system fails, θ", "Profile likelihood")


def profile_likelihood(
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: Any = "series",
    confidence: float = 0.95,
    buehler: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The profile likelihood of one system's failure probability, with its confidence limits.

    Parameters
    ----------
    failures, trials, system, confidence
        As for `npi_fast.support_limits`, with one count for each component.
    buehler : bool
        Mark the exact limits, not the support limits.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> ax = npi.plot.profile_likelihood([1, 2], [10, 15], confidence=0.9, buehler=True)
    >>> [line.get_label() for line in ax.lines[1:]]
    ['lower limit, 0.09405', 'estimate, 0.22', 'upper limit, 0.4101']
    """
    parallel, risk, exact = is_parallel(system), as_risk(confidence), as_flag("buehler", buehler)
    if support.as_batch(failures, trials)[1]:
        demand = "failures and trials must have one dimension"
        raise ValueError(f"a profile is of one system, so {demand}")
    hazards = hazards_by_method(failures, trials, parallel, risk, exact)
    return draw_profile(axes_or_new(ax), (failures, trials), system, confidence, exact, hazards)
