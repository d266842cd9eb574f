"""Finite-horizon ruin without diffusion by Seal's formula, with claims on a lattice.

A path that is ruined either ends below zero, or climbs through zero for a last time. With
claims on the multiples of h it can only do so at the times t_j = (j h - u) / c, so

    psi(u, T) = P(S_T > u + c T) + sum_j P(S_{t_j} = j h) phi(0, T - t_j),

and Takacs's formula gives phi(0, t) = E(1 - S_t / (c t))^+. This is exact for claims that
lie on a lattice, whose kinks are what a Fourier series finds hardest.
"""

import math

import numpy as np
from scipy import fft

from ruinbook.model.risk_model import RiskModel
from ruinbook.numerics.panels import Array
from ruinbook.ruin.ripples import common_span

METHOD = "Seal's formula on a lattice"
FEWEST_CELLS, MOST_CELLS = 512, 2**20
COARSER = (0.73, 0.53, 0.41)  # unrelated steps, so that errors at a kink do not repeat


def is_exact(model: RiskModel, capitals: Array, horizon: float, work: float) -> bool:
    """Whether the claims lie on a lattice of their own that ``work`` can pay for."""
    values, masses = model.claims.atoms
    if model.volatility or masses.sum() < 1 - 1e-14:
        return False
    reach = capitals.max() + model.premium_rate * horizon
    return common_span(values) * _affordable_cells(model, capitals, horizon, work) > reach


def seal_ruin(
    model: RiskModel, capitals: Array, horizon: float, work: float
) -> tuple[Array, Array]:
    """Ruin probabilities and errors from the finest lattice that ``work`` can pay for.

    The errors are infinite if that lattice is too coarse to be of use.
    """
    claims, reach = model.claims, capitals.max() + model.premium_rate * horizon
    values, masses = claims.atoms
    span = common_span(values)
    rounding = 2e-13 * _most_claims(model.claim_rate * horizon)
    if is_exact(model, capitals, horizon, work):
        return _on_lattice(model, capitals, horizon, span), np.full(capitals.size, rounding)

    cells = min(_affordable_cells(model, capitals, horizon, work), MOST_CELLS)
    cells /= 1 + sum(COARSER)
    if cells < FEWEST_CELLS or reach / cells > 0.05 * claims.limited_mean(reach):
        return np.zeros(capitals.size), np.full(capitals.size, np.inf)
    step = reach / cells
    # Keep every atom on the lattice if that is possible, and otherwise the heaviest.
    anchors = [span, *values[np.argsort(-masses)[:2]], reach]
    anchor = next(length for length in anchors if 16 * step < length <= reach)
    best, *others = (
        _on_lattice(model, capitals, horizon, anchor / round(share * anchor / step))
        for share in (1.0, *COARSER)
    )
    return best, 2 * np.abs(best - np.array(others)).max(axis=0) + rounding


def _affordable_cells(model: RiskModel, capitals: Array, horizon: float, work: float) -> float:
    # A convolution costs about as much as three capitals, and a capital as three units of work.
    return work / 3 / (3 + capitals.size) / _most_claims(model.claim_rate * horizon)


def _most_claims(expected: float) -> int:
    """A count that a Poisson variable exceeds with probability below 1e-13."""
    return math.ceil(expected + 7.5 * math.sqrt(expected) + 10)


def _on_lattice(model: RiskModel, capitals: Array, horizon: float, step: float) -> Array:
    """Seal's formula, adding up the cases of 0, 1, 2, ... claims. Money is in steps."""
    expected = model.claim_rate * horizon
    income = model.premium_rate * horizon / step
    start = capitals[:, None] / step * (1 + 1e-14)  # a capital on the lattice stays on it
    first, last = np.floor(start).astype(int), np.floor(start + income).astype(int)
    index = np.arange((last - first).max())
    crossed = first + 1 + index  # the j of each t_j
    counted = crossed <= last
    crossed = np.minimum(crossed, last)
    before = np.maximum(crossed - start, 1e-100)  # premium earned up to t_j, and after it
    after = np.maximum(start + income - crossed, 1e-100)
    below = last - crossed
    means = np.stack([before, after]) * expected / max(income, 1e-100)
    log_means, remainder = np.log(means), after - below

    cells = int(last.max()) + 1
    masses = np.trim_zeros(model.claims.lattice(step, cells), "b")
    size = fft.next_fast_len(cells + masses.size, real=True)
    spectrum = fft.rfft(np.append(masses, 0.0), size)
    total = np.zeros(cells)  # the law of the sum of `count` claims
    total[0] = 1.0
    solvent, at_zero, survives = np.zeros(start.shape), np.zeros(after.shape), np.zeros(after.shape)
    for count in range(_most_claims(expected) + 1):
        cdf = np.cumsum(total)
        shortfall = np.cumsum(cdf) - cdf  # E(j - total)^+
        log_factorial = math.lgamma(count + 1)
        chances = np.exp(np.maximum(count * log_means - means - log_factorial, -200.0))
        solvent += math.exp(count * math.log(expected) - expected - log_factorial) * cdf[last]
        at_zero += chances[0] * total[crossed]
        survives += chances[1] * (shortfall[below] + remainder * cdf[below])
        if 0 < masses.size < 64:
            total = np.convolve(total, masses)[:cells]
        else:
            total = fft.irfft(fft.rfft(total, size) * spectrum, size)[:cells]
    return 1 - solvent[:, 0] + np.sum(counted * at_zero * survives / after, axis=1)
