"""Kasumo, Kasozi and Kuznetsov (2018): its formulas as printed, and what regenerates its tables.

Several of these functions give wrong ruin probabilities on purpose. For right ones use
:func:`ruinbook.ruin_probability`. Numbers in brackets are the paper's equations.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ruinbook.model.claims import Claims
from ruinbook.model.risk_model import RiskModel
from ruinbook.numerics.block_by_block import block_by_block, block_by_block_convolution

STEP = 0.01
SURVIVAL_AT_ZERO = 1 / 3  # right for the exponential claims; it regenerates the Pareto table too
_HALF_UNIT = 0.5e-4  # the tables print four decimals


def premium_less_cover(model: RiskModel, retention: float) -> float:
    """The net premium under (2) with a loading of 1, whatever the model's: Tables 1 and 3."""
    return model.premium_rate - _cost_of_cover(model, retention)


def premium_plus_cover(model: RiskModel, retention: float) -> float:
    """The same with the cost of the cover added instead of subtracted: Tables 2 and 4."""
    return model.premium_rate + _cost_of_cover(model, retention)


def _cost_of_cover(model: RiskModel, retention: float) -> float:
    return 2 * model.claim_rate * float(model.claims.stop_loss(retention))


def printed_tail(
    claims: Claims, u: np.ndarray, x: np.ndarray, share: float = 1.0, retention: float = math.inf
) -> np.ndarray:
    """The function H_1 of (25), which stands where the retained claim's tail at u - x belongs."""
    tail = claims.sf(u - share * x)
    if retention == math.inf:
        return tail
    beyond = 1 - (claims.cdf(share * x + retention) - claims.cdf(retention))
    return np.where(share * x < retention, tail, beyond)


def solve_classical(
    model: RiskModel,
    capital: ArrayLike,
    premium_rate: float,
    share: float = 1.0,
    retention: float = math.inf,
    step: float = STEP,
) -> np.ndarray:
    """Solve (21) with the printed kernel (24) and g(0) = 1. Survival is phi(0) times this."""
    weight, end = -model.claim_rate / premium_rate, max(np.max(capital), step)
    if share == 1 and end <= retention:  # the second branch of (25) is not reached
        grid, g = block_by_block_convolution(
            lambda lag: weight * model.claims.sf(lag), np.ones_like, step, end
        )
    else:
        tail = partial(printed_tail, model.claims, share=share, retention=retention)
        grid, g = block_by_block(lambda u, x: weight * tail(u, x), np.ones_like, step, end)
    return np.interp(np.asarray(capital), grid, g)


def solve_perturbed(
    model: RiskModel,
    capital: ArrayLike,
    premium_rate: float,
    step: float = STEP,
    single_precision: bool = False,
) -> np.ndarray:
    """Solve (21) with the kernel (23), no quota share and g'(0) = 1. Survival is phi'(0) times it.

    The kernel holds for capitals up to the retention, which is as far as Tables 3 and 4 go.
    ``single_precision`` computes the forcing term u = n h in 32-bit arithmetic.
    """

    def kernel(lag: np.ndarray) -> np.ndarray:
        paid = model.claim_rate * model.claims.limited_mean(lag)  # lambda (lag - G(lag))
        return 2 * (premium_rate - paid) / model.volatility**2

    def forcing(u: np.ndarray) -> np.ndarray:
        return np.arange(len(u), dtype=np.float32) * np.float32(step) if single_precision else u

    grid, g = block_by_block_convolution(kernel, forcing, step, max(np.max(capital), step))
    return np.interp(np.asarray(capital), grid, g)


def fit_slope(g: np.ndarray, printed: ArrayLike) -> float:
    """The slope s for which abs(1 - s g) rounds to as many of a column's cells as possible.

    The paper does not say how it finds phi'(0), so this is fitted to the print. Each cell allows
    an interval of slopes for each sign; we try a slope between every two neighbouring ends.
    """
    g, printed = g[g > 0], np.asarray(printed, dtype=float)[g > 0]
    ends = np.sort(
        [(1 + sign * printed + edge) / g for sign in (-1, 1) for edge in (-_HALF_UNIT, _HALF_UNIT)],
        axis=None,
    )
    slopes = (ends[1:] + ends[:-1]) / 2
    matches = np.abs(np.abs(1 - np.outer(slopes, g)) - printed) <= _HALF_UNIT
    return float(slopes[matches.sum(axis=1).argmax()])


def formula_43(loading: float, reinsurer_loading: float) -> float:
    """The share that maximises the adjustment coefficient for exponential claims."""
    return min((1 - loading / reinsurer_loading) * (1 + 1 / math.sqrt(1 + reinsurer_loading)), 1.0)


def formula_44(
    capital: ArrayLike, share: float, loading: float, reinsurer_loading: float
) -> np.ndarray:
    """The asymptotic ruin probability under quota share, for Pareto(2, 1) claims."""
    margin = share * reinsurer_loading - (reinsurer_loading - loading)
    return share / (margin * (1 + np.asarray(capital) / share))


def minimiser_of_44(capital: float, loading: float, reinsurer_loading: float) -> float:
    """The share at which (44) is least, as printed below it. It may exceed 1."""
    gap = reinsurer_loading - loading
    return 2 * gap * capital / (reinsurer_loading * capital - gap)
