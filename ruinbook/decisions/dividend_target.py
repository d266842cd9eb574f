"""The best dividend barrier that keeps ruin within a horizon under a target."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import optimize

from ruinbook import checks
from ruinbook.decisions.dividends import Barrier, best_barrier_from
from ruinbook.decisions.retention import UnreachableTargetError
from ruinbook.estimate import AccuracyError, Estimate
from ruinbook.model.risk_model import RiskModel
from ruinbook.ruin.barrier import barrier_ruin_probability
from ruinbook.ruin.probability import ruin_probability

_RELATIVE_TOL = 1e-7
_SMALLEST_TARGET = 1e-10


def constrained_barrier(
    model: RiskModel, capital: float, discount: float, target: float, horizon: float
) -> Barrier:
    r"""The barrier that maximises :math:`V_b(u)` subject to :math:`\psi_b(u, T) \le \varepsilon`.

    Raising the barrier never raises the chance of ruin, so the barriers that meet the target
    are all those from some lowest one upwards. We find that one, and then the most valuable
    from there on. It may lie higher still, where :math:`W'` dips again. Only barriers are
    compared: a strategy that watches the clock can meet the same target at less cost.

    Parameters
    ----------
    model
        Any risk model.
    capital
        The initial capital :math:`u`.
    discount
        The force of interest :math:`\delta > 0`.
    target
        The largest probability of ruin allowed, :math:`\varepsilon`: at least 1e-10.
    horizon
        The time :math:`T`. It must be finite, because ruin under a barrier is certain in the end.

    Returns
    -------
    Barrier
        An :class:`Estimate` whose ``note`` says whether the target binds. Any error lies on the
        safe side: the barrier returned does meet the target.

    Raises
    ------
    UnreachableTargetError
        If no barrier meets the target. Its ``lowest_probability`` is that with no dividends.

    Examples
    --------
    >>> import ruinbook as rb
    >>> from scipy import stats
    >>> model = rb.RiskModel(stats.expon(scale=2), claim_rate=2, premium_rate=6)
    >>> barrier = rb.constrained_barrier(model, 20, discount=0.1, target=0.05, horizon=5)
    >>> f"{barrier:.3f}, {rb.barrier_ruin_probability(model, 20, float(barrier), 5):.4f}"
    '17.483, 0.0500'
    """
    checks.instance("model", model, RiskModel)
    capital = checks.number("capital", capital, at_least=0)
    discount = checks.number("discount", discount, above=0)
    target = checks.number("target", target, at_least=_SMALLEST_TARGET, below=1)
    if checks.number("horizon", horizon, above=0, infinite=True) == np.inf:
        raise ValueError(
            "horizon must be finite, not inf: ruin is certain under every barrier, so none meets "
            f"target={target:g} for ever"
        )
    unavoidable = ruin_probability(model, capital, horizon)
    if unavoidable.value + unavoidable.error >= target:
        refusal = UnreachableTargetError(
            f"no barrier meets target={target:g}: with no dividends at all, capital={capital:g} is "
            f"ruined within horizon={horizon:g} with probability {unavoidable:.6g}; raise the "
            "target or the capital, or shorten the horizon"
        )
        refusal.lowest_probability = unavoidable
        raise refusal

    loose = max(target / 100, 1e-8)

    @cache
    def ruin(barrier: float) -> Estimate:
        # Full accuracy can take a second, and is needed only close to the target.
        with suppress(AccuracyError):
            rough = barrier_ruin_probability(model, capital, barrier, horizon, tol=loose)
            if rough.error < max(abs(rough.value - target) / 4, _RELATIVE_TOL * target):
                return rough
        return barrier_ruin_probability(model, capital, barrier, horizon)

    method = "search over the barriers that meet the target"
    free, error = best_barrier_from(model, capital, discount, 0.0)
    if ruin(free).value + ruin(free).error <= target:
        note = "The target does not bind: the best of all barriers meets it."
        return Barrier(free, error, method, note=note)

    step = (free + model.claims.limited_mean(capital + free) + model.volatility * horizon**0.5) / 2
    step = step or model.premium_rate * horizon
    lowest, doubt = _lowest_safe_barrier(ruin, target, unavoidable.value, free, step)
    barrier, error = best_barrier_from(model, capital, discount, lowest)
    note = (
        f"The target binds: it rules out every barrier below {lowest:.6g}, and without it the "
        f"best would be {free:.6g}."
    )
    return Barrier(barrier, error + doubt * (barrier - error <= lowest), method, note=note)


def _lowest_safe_barrier(
    ruin: Callable[[float], Estimate], target: float, unavoidable: float, unsafe: float, step: float
) -> tuple[float, float]:
    """The lowest barrier that surely meets the target, and how far below it one surely fails."""
    safe = []

    def excess(barrier: float) -> float:
        most = ruin(barrier).value + ruin(barrier).error
        if most <= target:
            safe.append(barrier)
            if most + ruin(barrier).error >= target:  # as close as the solver can tell
                return 0.0
        return np.log(max(most, 1e-300) / target)

    while excess(unsafe + step) > 0:
        unsafe, step = unsafe + step, 1.5 * step
        if ruin(unsafe).value - unavoidable < 2 * ruin(unsafe).error:  # a higher one gains nothing
            raise AccuracyError(
                f"target={target:g} is within the solver's error, {ruin(unsafe).error:.1e}, of the "
                f"probability of ruin with no dividends, {unavoidable:.6g}; raise the target"
            )

    # The probability jumps where the barrier passes an atom, so keep the safe end of the bracket.
    optimize.brentq(excess, unsafe, safe[0], xtol=_RELATIVE_TOL * step, rtol=_RELATIVE_TOL)
    lowest = min(safe)
    fall = (ruin(unsafe).value - target) / (lowest - unsafe)
    doubt = 2 * _RELATIVE_TOL * (lowest + step)
    if fall > 0 and excess(lowest) == 0:
        doubt = max(doubt, min(4 * ruin(lowest).error / fall, lowest - unsafe))
    while doubt < lowest and ruin(lowest - doubt).value - ruin(lowest - doubt).error <= target:
        doubt *= 4
    return lowest, min(doubt, lowest)
