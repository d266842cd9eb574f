"""The best treaty to buy once and keep."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ruinbook import checks
from ruinbook.decisions.menu import affordable
from ruinbook.estimate import Estimate
from ruinbook.model.risk_model import RiskModel
from ruinbook.model.treaty import Treaty
from ruinbook.ruin.lundberg import adjustment_coefficient
from ruinbook.ruin.probability import best_ruin, ruin_probability

_SCAN_POINTS = 13
_TIE = 1e-9  # a relative gain that is only rounding must not buy reinsurance


@dataclass(frozen=True)
class BestTreaty:
    """A ``treaty``, the ``model`` net of it, and that model's ``ruin_probability``."""

    treaty: Treaty
    model: RiskModel
    ruin_probability: Estimate


def optimal_treaty(
    model: RiskModel,
    treaties: Iterable[Treaty] | str,
    reinsurer_loading: float,
    capital: float,
    horizon: float = math.inf,
    tol: float | None = None,
) -> BestTreaty:
    r"""Find the constant treaty with the least probability of ruin :math:`\psi(u, T)`.

    A treaty that costs more than the premium is passed over. Of treaties that are equally safe,
    the one with the largest expected profit wins.

    Parameters
    ----------
    model
        The risk model before reinsurance.
    treaties
        Up to 5,000 treaties; include ``Treaty()`` to allow no reinsurance. Or ``"quota-share"``
        or ``"excess-of-loss"`` to search that form's whole range, no reinsurance included. The
        range is scanned, and every dip in the scan is followed to its bottom.
    reinsurer_loading
        The reinsurer charges ``1 + reinsurer_loading`` times the expected ceded claims.
    capital
        The initial capital :math:`u`: one number.
    horizon, tol
        As in :func:`ruin_probability`. Over a finite horizon the best treaty may run at a loss.
        Treaties whose probabilities differ by less than ``tol`` may be ranked either way.

    Examples
    --------
    >>> import ruinbook as rb
    >>> from scipy import stats
    >>> model = rb.RiskModel(stats.expon(), claim_rate=1, premium_rate=1.5)
    >>> best = rb.optimal_treaty(model, "quota-share", reinsurer_loading=0.7, capital=10)
    >>> round(best.treaty.share, 3), round(best.ruin_probability.value, 5)
    (0.518, 0.00756)
    """
    checks.instance("model", model, RiskModel)
    loading = checks.number("reinsurer_loading", reinsurer_loading, above=-1)
    capital = checks.number("capital", capital, at_least=0)
    horizon = checks.number("horizon", horizon, at_least=0, infinite=True)
    tol = None if tol is None else checks.probability("tol", tol)
    listed = None if isinstance(treaties, str) else affordable(model, treaties, loading)

    @cache
    def risk(treaty: Treaty) -> float:
        # A hopeless treaty, with next to no profit, need not meet the tolerance.
        return float(best_ruin(model.reinsure(treaty, loading), np.array([capital]), horizon, tol))

    @cache
    def slow_decay(treaty: Treaty) -> float:
        try:
            return -adjustment_coefficient(model.reinsure(treaty, loading))
        except ValueError:
            return 0.0

    def price(treaty: Treaty) -> tuple[float, float, float]:
        """The profit given up, which rounding would hide in a net drift; then the cover."""
        return loading * treaty.ceded_mean(model.claims), -treaty.retention, -treaty.share

    def least(measure: Callable[[Treaty], float]) -> Treaty:
        options = listed or affordable(
            model, _search(model, treaties, loading, capital, horizon == math.inf, measure), loading
        )
        lowest = min(map(measure, options))
        tied = [treaty for treaty in options if measure(treaty) <= lowest + _TIE * abs(lowest)]
        return min(tied, key=price)

    best = least(risk)
    if horizon == math.inf and risk(best) < 1e-290 and best.retained(1) > 0:
        # The probabilities underflow. So far out, the one that decays fastest is least.
        best = min(least(slow_decay), best, key=risk)
    net = model.reinsure(best, loading)
    return BestTreaty(best, net, ruin_probability(net, capital, horizon, tol))


def _search(
    model: RiskModel,
    form: object,
    loading: float,
    capital: float,
    needs_profit: bool,
    risk: Callable[[Treaty], float],
) -> list[Treaty]:
    """Rival treaties of one form, placed by a level that runs from 0 (keep nothing) to ``top``."""
    checks.choice("treaties", form, ["quota-share", "excess-of-loss"])
    mean = model.claims.mean()
    if not 0 < mean < math.inf:
        return [Treaty()]
    halfway = mean + math.sqrt(mean * capital)  # the retention at level 1/2
    top = 1.0 if form == "quota-share" else 1 / (1 + halfway / model.claims.upper)

    def treaty_at(level: float) -> Treaty:
        if form == "quota-share" or level >= top:
            return Treaty(share=level / top)
        return Treaty(retention=halfway * level / (1 - level))

    def slack(level: float) -> float:
        """What is left of the premium, or of the profit when ruin is certain without one."""
        treaty = treaty_at(level)
        kept = model.claim_rate * (mean - treaty.ceded_mean(model.claims))
        return model.net_premium(treaty, loading) - (kept if needs_profit else 0.0)

    if max(slack(0), slack(top)) <= 0:
        return [Treaty()]
    if slack(0) >= 0 and model.volatility == 0:  # cheap reinsurance removes all risk
        return [treaty_at(0)]
    lowest = 0.0 if slack(0) >= 0 else min(brentq(slack, 0, top, xtol=1e-14) + 1e-13, top)

    levels = np.linspace(lowest, top, _SCAN_POINTS)
    if form == "excess-of-loss":  # a corner: below it, the first claim cannot cause ruin
        levels = np.union1d(levels, np.clip(capital / (halfway + capital), lowest, top))
    rivals = [treaty_at(level) for level in levels]
    scan = np.array([math.inf, *map(risk, rivals), math.inf])
    for dip in np.flatnonzero((scan[1:-1] <= scan[:-2]) & (scan[1:-1] < scan[2:])).tolist():
        low, high = levels[max(dip - 1, 0)], levels[min(dip + 1, len(levels) - 1)]
        # The search would need thirty steps to creep up on a bottom at the end of the range.
        inside = levels[dip] + 1e-3 * (low + high - 2 * levels[dip])
        if levels[dip] in (low, high) and risk(treaty_at(inside)) >= scan[dip + 1]:
            continue
        bottom = minimize_scalar(
            lambda x: risk(treaty_at(x)), bounds=(low, high), options={"xatol": 1e-6}
        )
        rivals.append(treaty_at(bottom.x))
    return rivals
