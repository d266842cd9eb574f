"""The best excess-of-loss retentions for two lines, in the diffusion approximation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ruinbook import checks
from ruinbook.estimate import AccuracyError, Estimate
from ruinbook.model.lines import CommonShockModel, Diffusion, check_reinsurer_loadings
from ruinbook.model.treaty import Treaty
from ruinbook.numerics.panels import EPSILON, Array

_MOST_STEPS = 2000  # enough to double across the whole range of floats


@dataclass(frozen=True, eq=False)
class OptimalRetentions:
    """The best pair of retentions, and the diffusion under them.

    Attributes
    ----------
    retentions
        One for each line. At 0 the line is ceded whole; above its largest claim it is kept whole.
    error
        An estimate of the absolute error of each retention.
    """

    retentions: Array
    error: Array
    diffusion: Diffusion

    def __post_init__(self) -> None:
        self.retentions.flags.writeable = self.error.flags.writeable = False

    @property
    def adjustment_coefficient(self) -> float:
        """The largest adjustment coefficient :math:`R` that any treaties give the diffusion."""
        return self.diffusion.adjustment_coefficient

    @property
    def treaties(self) -> list[Treaty]:
        """The retentions as treaties, ready for ``CommonShockModel.total``."""
        return [Treaty(retention=retention) for retention in self.retentions]

    def ruin_probability(self, capital: ArrayLike) -> Estimate:
        """The least ruin probability of the diffusion, :math:`e^{-Ru}`."""
        return self.diffusion.ruin_probability(capital)


def optimal_retentions(lines: CommonShockModel, reinsurer_loadings: ArrayLike) -> OptimalRetentions:
    """Find the retentions that make ruin least likely in the diffusion approximation.

    They maximise :math:`R = 2a / \\sigma^2`, whatever the capital, and no other form of treaty
    does better. With :math:`m_j = E \\min(X_j, M_j)` for the other line they satisfy

    .. math:: M_i = (\\theta_{R,i} / R - \\lambda_0 m_j / \\Lambda_i)^+ .

    Claims of infinite variance are allowed, since the retained claims are bounded. If cover is
    so cheap that ceding both lines whole makes no loss, both retentions are 0, :math:`R` is
    infinite and ruin is impossible.

    Parameters
    ----------
    lines
        The two lines. Together they must make a profit before reinsurance.
    reinsurer_loadings
        The reinsurer's loading :math:`\\theta_{R,i}` on each line.

    Examples
    --------
    >>> from scipy import stats
    >>> from ruinbook import Line
    >>> fire, theft = Line(stats.expon(), 3, 0.2), Line(stats.expon(scale=2), 4, 0.25)
    >>> best = optimal_retentions(CommonShockModel([fire, theft], 2), [0.3, 0.4])
    >>> best.retentions.round(6), round(best.adjustment_coefficient, 6)
    (array([1.146878, 1.970055]), 0.182024)
    """
    checks.instance("lines", lines, CommonShockModel)
    loadings = check_reinsurer_loadings(reinsurer_loadings)
    all_ceded = lines.diffusion_from_moments(np.zeros(2), np.zeros(2), loadings)
    if all_ceded.drift >= 0:
        return OptimalRetentions(np.zeros(2), np.zeros(2), all_ceded)
    means = np.array([line.claims.mean() for line in lines.lines])
    if lines.diffusion_from_moments(means, np.zeros(2), loadings).drift <= 0:
        raise ValueError(
            "lines must make a profit together, but with the loadings "
            f"{[line.loading for line in lines.lines]} ruin is certain under any treaties"
        )

    # Dinkelbach's method: the retentions that are best for one R give a larger R, and from the
    # first that makes a profit this is Newton's method on a convex function.
    rate, rising = float(loadings.max() / means.max()), False
    for _ in range(_MOST_STEPS):
        retentions = retentions_at_rate(lines, loadings, rate)
        diffusion = _capped_diffusion(lines, retentions, loadings)
        better = diffusion.adjustment_coefficient
        gap = abs(better / rate - 1) + diffusion.accuracy
        if better > 0 and (gap < 2 * diffusion.accuracy + 1e-13 or (rising and better <= rate)):
            error = gap * loadings.max() / rate * _sensitivity(lines, retentions)
            return OptimalRetentions(retentions, np.full(2, error), diffusion)
        rate, rising = (better, True) if better > 0 else (rate / 2, False)
    raise AccuracyError("no retentions within the range of floats make a profit; raise a loading")


def retentions_at_rate(lines: CommonShockModel, loadings: ArrayLike, rate: float) -> Array:
    """The retentions that maximise :math:`a - R \\sigma^2 / 2` at a given ``rate`` :math:`R`.

    As :math:`R` varies they trace the curve on which the best pair lies.
    """
    alone = np.asarray(loadings) / rate
    shocked = lines.shock_rate / lines.claim_rates

    def best_reply(line: int, other_retention: float) -> float:
        other_mean = lines.lines[1 - line].claims.limited_mean(other_retention)
        return max(alone[line] - shocked[line] * float(other_mean), 0.0)

    first = alone[0]
    if lines.shock_rate > 0 and first > 0:
        first = brentq(
            lambda guess: best_reply(0, best_reply(1, guess)) - guess,
            *(0, alone[0]),
            xtol=EPSILON * alone[0],
            maxiter=500,
        )
    return np.array([first, best_reply(1, first)])


def _capped_diffusion(lines: CommonShockModel, retentions: Array, loadings: Array) -> Diffusion:
    pairs = list(zip(lines.lines, retentions, strict=True))
    means = np.array([line.claims.limited_mean(cap) for line, cap in pairs])
    squares = np.array([line.claims.limited_moment(cap, 2) if cap else 0.0 for line, cap in pairs])
    return lines.diffusion_from_moments(means, squares, loadings)


def _sensitivity(lines: CommonShockModel, retentions: Array) -> float:
    """By how much the two best replies can magnify an error between them."""
    tails = [line.claims.sf(cap) for line, cap in zip(lines.lines, retentions, strict=True)]
    echo = math.prod(lines.shock_rate / lines.claim_rates * tails * (retentions > 0))
    return 4 / max(1 - echo, EPSILON)
