"""Kasumo, Kasozi and Kuznetsov (2020): its formulas as printed, and what regenerates its tables.

Several of these functions give wrong numbers on purpose. For right ones use
:func:`ruinbook.dividend_value`. Numbers in brackets are the paper's equations. Its ruin
probabilities use the equations of :mod:`ruinbook.papers.kasumo2018`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinbook.model.risk_model import RiskModel
from ruinbook.numerics.block_by_block import block_by_block
from ruinbook.papers.kasumo2018 import STEP, printed_tail, solve_perturbed

_HALF_UNIT = 0.5e-4  # the tables print four decimals

# The test equations (41) and (42) in the form (31): kernel, forcing and exact solution.
EXAMPLES = {
    "Example 4.4": (
        lambda x, t: -t,
        lambda x: 1 - x * np.sin(x) + x * np.cos(x),
        lambda x: np.sin(x) + np.cos(x),
    ),
    "Example 4.5": (
        lambda x, t: 2 * (x - t) + 3,
        lambda x: 3 + 2 * x,
        lambda x: 4 * np.exp(-2 * x) - np.exp(-x),
    ),
}


def formula_36(
    model: RiskModel, capital: ArrayLike, barrier: ArrayLike, discount: float
) -> np.ndarray:
    """The value of the dividends, for exponential claims and no diffusion."""
    roots, weights = _terms_of_36(model, discount)
    kept = np.minimum(capital, barrier)
    level = np.exp(np.multiply.outer(kept, roots)) @ weights
    slope = np.exp(np.multiply.outer(barrier, roots)) @ (weights * roots)
    return level / slope + (np.asarray(capital) - kept)


def best_barrier_of_36(model: RiskModel, discount: float) -> float:
    """The root of f'' given below (37), or 0 if that is negative."""
    roots, weights = _terms_of_36(model, discount)
    rising, falling = weights * roots**2
    return max(math.log(-falling / rising) / (roots[0] - roots[1]), 0.0)


def _terms_of_36(model: RiskModel, discount: float) -> tuple[np.ndarray, np.ndarray]:
    """The roots (37), and the weights of their exponentials in f."""
    premium, beta = model.premium_rate, 1 / model.claims.mean()
    middle = premium * beta - model.claim_rate - discount
    signs = np.array([1, -1])
    roots = (signs * math.sqrt(middle**2 + 4 * premium * beta * discount) - middle) / (2 * premium)
    return roots, signs * (beta + roots)


def solve_dividends(
    model: RiskModel,
    points: ArrayLike,
    discount: float,
    premium_rate: float,
    retention: float = math.inf,
) -> np.ndarray:
    """Solve (20) with the printed kernel (39) and f(0) = 1. The value is f(u) / f'(b)."""

    def kernel(u: np.ndarray, x: np.ndarray) -> np.ndarray:
        tail = printed_tail(model.claims, u, x, retention=retention)
        return -(discount + model.claim_rate * tail) / premium_rate

    grid, f = block_by_block(kernel, np.ones_like, STEP, max(np.max(points), STEP))
    return np.interp(np.asarray(points), grid, f)


def fit_slope(f: np.ndarray, printed: np.ndarray) -> float:
    """The slope s for which f / s rounds to as many of a row's cells as possible.

    ``printed`` is the row less any capital paid out at once. Each cell allows an interval of
    slopes; we try a slope between every two neighbouring ends, and of the best take the roomiest.
    """
    ends = np.sort([f / (printed - _HALF_UNIT), f / (printed + _HALF_UNIT)], axis=None)
    slopes = (ends[1:] + ends[:-1]) / 2
    matches = np.abs(f / slopes[:, None] - printed) <= _HALF_UNIT
    return float(slopes[np.lexsort((np.diff(ends), matches.sum(axis=1)))[-1]])


def larger_of_barrier_and_value(barriers: ArrayLike, values: ArrayLike) -> np.ndarray:
    """Theorem 3.6 with the value of b* in the place of b*: the last four rows of Table 2."""
    return np.maximum.outer(barriers, values)


def fit_grid_end(
    model: RiskModel, capital: np.ndarray, printed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ruin probabilities 1 - g(u) / g(L) that take survival from L to be certain: Table 6.

    Returns the probabilities, and the whole numbers L up to 300 that regenerate most of the print.
    """
    ends = np.arange(math.ceil(capital.max()), 301)
    g = solve_perturbed(model, np.append(capital, ends), model.premium_rate)
    ruin = 1 - g[: len(capital)] / g[len(capital) :, None]
    matches = np.sum(np.abs(ruin - printed) <= _HALF_UNIT, axis=1)
    best = np.flatnonzero(matches == matches.max())
    return ruin[best[len(best) // 2]], ends[best]
