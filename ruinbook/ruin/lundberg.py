"""The adjustment coefficient, which sets how fast ruin fades with capital."""

import math

from scipy import optimize

from ruinbook import checks
from ruinbook.model.risk_model import RiskModel
from ruinbook.numerics.panels import EPSILON


def adjustment_coefficient(model: RiskModel) -> float:
    """The positive root :math:`R` of :math:`\\lambda(E e^{RX} - 1) + \\sigma^2 R^2/2 = cR`.

    Lundberg's bound says that :math:`\\psi(u) \\le e^{-Ru}`.

    Raises
    ------
    ValueError
        If there is no root: the model expects no profit, or its claims are heavy-tailed, like
        lognormal, Pareto and Weibull claims of shape below 1. A retention cures a heavy tail.

    Examples
    --------
    >>> from scipy import stats
    >>> model = RiskModel(stats.expon(scale=2), claim_rate=2, premium_rate=6)
    >>> round(adjustment_coefficient(model), 10)
    0.1666666667
    """
    claims = checks.instance("model", model, RiskModel).claims
    if claims.decay_rate == 0:
        raise ValueError(
            f"no adjustment coefficient exists: the claims {claims!r} are heavy-tailed, with no "
            "finite moment generating function; there is one under an excess-of-loss retention"
        )
    if model.drift <= 0:
        raise ValueError(
            f"no adjustment coefficient exists: the premium_rate {model.premium_rate:g} must "
            f"exceed the expected claims {model.expected_claims:g} (the net profit condition)"
        )
    variance = model.claim_rate * claims.moment(2) + model.volatility**2
    if variance == 0:
        raise ValueError("no adjustment coefficient exists: the model has no claims to pay")

    def excess(rate: float) -> float:
        outgo = model.claim_rate * claims.exponential_integral(rate)
        return outgo + model.volatility**2 / 2 * rate - model.premium_rate

    # The diffusion approximation's coefficient is an upper bound. Bisect to a finite bracket.
    low, high = 0.0, min(2.001 * model.drift / variance, claims.decay_rate)
    while high - low > 1e-13 * high:
        middle = (low + high) / 2
        found = excess(middle)
        if 0 < found < model.premium_rate:
            return optimize.brentq(excess, low, middle, xtol=1e-300, rtol=4 * EPSILON)
        low, high = (middle, high) if found <= 0 else (low, middle)
    if math.isclose(high, claims.decay_rate):
        raise ValueError(
            f"no adjustment coefficient exists: the moment generating function of {claims!r} "
            f"ends at {high:g} before Lundberg's equation has a root; lower the loading"
        )
    return high
