"""Somprom, Khotama and Klongdee (2016): its bisection, and the sum that regenerates Table 1.

:func:`shifted_sum` is not a probability of ruin. For the right one use
:func:`ruinbook.periodic_ruin_probability`.
"""

from collections.abc import Callable

import numpy as np
from scipy import special


def shifted_sum(share: float, capital: float, periods: int, loading: float) -> float:
    """The closed form for Exp(1) claims with n! in place of (n - 1)!, over n = 2, ..., N + 1."""
    n = np.arange(2, periods + 2)
    first = capital / share + 1 + loading
    x = capital / share + n * (1 + loading)
    return float(first * np.exp((n - 2) * np.log(x) - x - special.gammaln(n + 1)).sum())


def bisection(
    ruin: Callable[[float], float], target: float, low: float, high: float, steps: int
) -> np.ndarray:
    """The brackets of Theorem 3.1, as a row (low, high) for the start and for each step."""
    brackets = [(low, high)]
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if ruin(middle) > target else (middle, high)
        brackets.append((low, high))
    return np.array(brackets)
