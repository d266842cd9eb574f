"""Ruin when all surplus above a barrier is paid out: how likely within a horizon, and how soon.

Ruin is then certain. Let f(u) be the mean of some function of the time of ruin, with no barrier.
The barrier turns it into :math:`f(u) - W(u) f'(b) / W'(b)`: still a solution of the same
equation, but flat at b. Unlike the textbook formulas, this form subtracts no large numbers.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ruinbook import checks
from ruinbook.estimate import AccuracyError, Estimate
from ruinbook.model.risk_model import RiskModel
from ruinbook.numerics.fourier import ALIASING, ComplexArray, bands
from ruinbook.numerics.panels import EPSILON, Array
from ruinbook.ruin.double_transform import (
    CAUTION,
    LOW,
    MARGIN,
    METHOD,
    Inversion,
    Solution,
    cauchy_sums,
    filters,
)
from ruinbook.ruin.exponent import CapitalLine
from ruinbook.ruin.finite import AIM, efforts, finite_ruin, least_capital
from ruinbook.ruin.lundberg import adjustment_coefficient
from ruinbook.ruin.ripples import Ripples
from ruinbook.ruin.scale import growth_rate


def barrier_ruin_probability(
    model: RiskModel,
    capital: ArrayLike,
    barrier: float,
    horizon: float = math.inf,
    tol: float | None = None,
) -> Estimate:
    """The probability of ruin by the horizon, when all surplus above the barrier is paid out.

    It inverts :math:`E e^{-q\\tau_b} = h(u) - W(u) h'(b) / W'(b)`, where
    :math:`h(u) = E e^{-q\\tau}` belongs to the model with no barrier and W has the discount q.

    Parameters
    ----------
    model
        The surplus process before dividends.
    capital
        One amount :math:`u` or many. Any excess over the barrier is paid out at once.
    barrier
        The barrier :math:`b \\ge 0`.
    horizon
        The time :math:`T`. With none, ruin is certain.
    tol
        The absolute error allowed. Without it we aim at 1e-8 and report what was reached.

    Examples
    --------
    >>> from scipy import stats
    >>> model = RiskModel(stats.expon(scale=2), claim_rate=2, premium_rate=6)
    >>> barrier_ruin_probability(model, [2, 10], barrier=10, horizon=10).value.round(6)
    array([0.642698, 0.48545 ])
    """
    capitals, barrier = _checked(model, capital, barrier)
    horizon = checks.number("horizon", horizon, at_least=0, infinite=True)
    tol = None if tol is None else checks.probability("tol", tol)

    solvent = capitals >= 0
    found = _within_horizon(model, capitals[solvent], barrier, horizon, tol)
    value, error = np.ones_like(capitals), np.zeros_like(capitals)
    value[solvent], error[solvent] = found.value, found.error
    if tol is not None and not (worst := np.max(error, initial=0.0)) <= tol:
        raise AccuracyError(
            f"tol={tol:g} cannot be reached for this model and barrier: the error is "
            f"{worst:.1e}; pass a tol above that"
        )
    return Estimate(value, error, found.method, found.kind)


def _checked(model: RiskModel, capital: ArrayLike, barrier: float) -> tuple[Array, float]:
    checks.instance("model", model, RiskModel)
    barrier = checks.number("barrier", barrier, at_least=0)
    return np.asarray(np.minimum(checks.amounts("capital", capital), barrier)), barrier


def _within_horizon(
    model: RiskModel, capitals: Array, barrier: float, horizon: float, tol: float | None
) -> Estimate:
    def certain(value: float, reason: str) -> Estimate:
        return Estimate(
            np.full_like(capitals, value), 2 * EPSILON * (0 < value < 1), reason, "bound"
        )

    if horizon == 0 or capitals.size == 0 or (model.claims.upper == 0 and model.volatility == 0):
        return certain(0.0, "nothing can happen")
    if horizon == math.inf or (barrier == 0 and model.volatility):
        return certain(1.0, "ruin is certain under a barrier")
    if barrier == 0:
        claims = model.claim_rate * float(model.claims.sf(0)) * horizon
        return certain(-math.expm1(-claims), "the first claim ruins")
    if model.premium_rate == 0 and model.volatility == 0:
        return finite_ruin(model, capitals, horizon, tol)

    points = np.maximum(capitals, least_capital(model, horizon))
    points, places = np.unique(points, return_inverse=True)
    # A long horizon multiplies the small rate of ruin from the barrier, which then needs its digits.
    tilt = min(_decay(model), 100 / barrier) if model.claim_rate * horizon > 100 else 0.0
    inversion = _Reflected(model, horizon, tilt, (tol or AIM) < 1e-9, max(barrier, points[0]))
    ripples = Ripples(model, barrier)
    value, error = np.zeros_like(points), np.full_like(points, np.inf)
    for work, aim in efforts(tol):
        left = np.flatnonzero(error > aim)
        value[left], error[left] = inversion.run(
            points[left], np.full(left.size, aim), work / 2, ripples
        )
    value, error = np.clip(value, 0, 1)[places], np.minimum(error, 1)[places]
    if model.volatility:
        value[capitals == 0], error[capitals == 0] = 1.0, 0.0
    return Estimate(value, error, METHOD)


def _decay(model: RiskModel) -> float:
    """The adjustment coefficient, or 0 if there is none."""
    with suppress(ValueError):
        return adjustment_coefficient(model)
    return 0.0


class _Reflected(Inversion):
    """The inversion with a barrier.

    For a complex discount W grows too fast to invert. We write it as
    :math:`e^{\\Phi x} / \\kappa'(\\Phi) - r(x)` and invert the bounded remainder r.
    """

    def __init__(
        self, model: RiskModel, horizon: float, tilt: float, precise: bool, barrier: float
    ) -> None:
        super().__init__(model, horizon, tilt, precise)
        self.barrier = barrier

    def solve(self, line: CapitalLine, capitals: Array) -> Solution:
        discounts = self.discounts
        multiple, *doubts, noise = self._multiples(line.contour.cells)
        weights = np.column_stack(
            [discounts.weights * multiple[:, None], *(discounts.weights[:, 0] * d for d in doubts)]
        )
        known = np.hstack(
            [
                -(np.exp(np.outer(part - self.barrier, discounts.root)) @ weights).real.T
                for part in np.array_split(capitals, 1 + len(capitals) // 64)
            ]
        )
        weights *= np.exp(-discounts.root * self.barrier)[:, None]
        of_scale = weights * discounts.slope[:, None]
        sums = cauchy_sums(line.s, discounts.root, weights) - cauchy_sums(
            line.exponent, discounts.q, of_scale
        )
        shares = -of_scale.sum(axis=0).real
        free_sums, free_shares = self.sums(line)
        sums[:4] += free_sums
        shares[:4] += free_shares
        found = self.invert(line, capitals, sums, shares, known)
        return found._replace(fixed_error=found.fixed_error + noise.real.sum() + ALIASING)

    def _multiples(self, cells: int) -> ComplexArray:
        """For each discount: :math:`h'(b) e^{\\Phi b} / (\\kappa' W'(b))`, its top octave, its noise."""
        discounts, barrier = self.discounts, np.array([self.barrier])
        q, root, outgo, slope = discounts.q, discounts.root, discounts.outgo, discounts.slope
        line = self.line(self.margin * self.barrier, cells)
        s, premium = line.s, self.model.premium_rate
        full, top = filters(len(s))
        terms = (np.array([full, top, 1j * top]) * np.exp(s * self.barrier) / line.contour.period).T

        def both_halves(sums: ComplexArray) -> ComplexArray:
            return sums + np.roll(sums, len(q) // 2, axis=-1).conj()

        def missed(slope: bool) -> Array:
            transform, kinks = line.kinks(barrier, q.imag.max() / 2, slope)
            return (kinks * [1, 0, 0] - 2 * (transform @ terms).real)[:, None]

        columns = np.hstack([terms * s[:, None], terms * (s * line.outgo)[:, None], terms[:, :1]])
        sums = -cauchy_sums(q, line.exponent, columns)
        pole = both_halves(-cauchy_sums(root, s, terms))
        of_scale = missed(False)
        of_slope = missed(True) + 2 * q / (premium or math.inf) * of_scale
        free = (
            both_halves(sums[3:6] - outgo * sums[:3]) + q * of_scale - (premium + outgo) * of_slope
        )
        damping = np.exp(-root * self.barrier)
        rising = damping * (slope * (both_halves(sums[:3]) + of_slope) - root * pole)
        rising[0] += root
        multiple = free[0] / rising[0]

        # Rounding: the transform of r has a double zero over zero at each root.
        level = np.abs(1 + damping * (slope * both_halves(sums[6]) - pole[0]))[:LOW]
        sizes = np.abs(terms[:LOW, :1] * s[:LOW, None])
        gaps = np.abs(line.exponent[:LOW, None] - q[:LOW])
        of_rising = (
            EPSILON * np.abs(s[:LOW, None]) * (premium + np.abs(line.outgo[:LOW, None])) / gaps**2
        )
        spread = self.rounding(line) + of_rising * np.abs(multiple * damping * slope)[:LOW]
        noise = np.zeros(len(q))
        noise[:LOW] = 4 * np.linalg.norm(sizes * spread, axis=0) * level / np.abs(rising[0, :LOW])
        doubts = (free[1:] - multiple * rising[1:]) / rising[0]
        return np.array([multiple, *doubts, noise * np.abs(discounts.weights[:, 0])])


def mean_time_to_ruin(model: RiskModel, capital: ArrayLike, barrier: float) -> Estimate:
    """The mean time to ruin, when all surplus above the barrier is paid out.

    It is :math:`W(u) W(b) / W'(b) - \\int_0^u W(x) dx`, with the undiscounted scale function. We
    aim at a relative error of 1e-8 and report what was reached.

    Parameters
    ----------
    model
        The surplus process before dividends. It need not make a profit.
    capital
        One amount :math:`u` or many. Any excess over the barrier is paid out at once.
    barrier
        The barrier :math:`b \\ge 0`.

    Examples
    --------
    >>> from scipy import stats
    >>> model = RiskModel(stats.expon(scale=2), claim_rate=2, premium_rate=6)
    >>> f"{mean_time_to_ruin(model, 10, barrier=10):.4f}"
    '14.8252'
    """
    capitals, barrier = _checked(model, capital, barrier)
    solvent = capitals > 0 if model.volatility else capitals >= 0
    value, error = np.zeros_like(capitals), np.zeros_like(capitals)
    if model.volatility == 0 and (barrier == 0 or model.claims.upper == 0):
        rate = model.claim_rate * float(model.claims.sf(0))
        value[solvent] = 1 / rate if rate else math.inf
        return Estimate(
            value, np.nan_to_num(2 * EPSILON * value, posinf=0), "the first claim ruins", "bound"
        )
    if solvent.any():
        points = np.maximum(capitals[solvent], least_capital(model, math.inf))
        value[solvent], error[solvent] = _mean_time(model, points, max(barrier, points.max()))
    return Estimate(value, error, "filtered Fourier series of the scale function")


def _mean_time(model: RiskModel, capitals: Array, barrier: float) -> tuple[Array, Array]:
    # Every claim above the barrier ruins, so a cap changes nothing, and it makes any tail light.
    claims = model.claims.retained(1.0, 2 * barrier)
    model = RiskModel(claims, model.claim_rate, model.premium_rate, volatility=model.volatility)
    root = growth_rate(model, 0.0) if model.premium_rate or model.volatility else math.inf
    decay, at_barrier = _decay(model), np.array([barrier])
    if decay * barrier > 600:
        raise ValueError(
            f"barrier must be below {600 / decay:g} for this model, not {barrier:g}: "
            "the mean time to ruin would overflow"
        )
    ripples = Ripples(model, barrier)

    def invert(
        x: Array,
        growth: float,
        transform: Callable[[CapitalLine], ComplexArray],
        share: float,
        slope: bool = False,
    ) -> tuple[Array, Array]:
        """A function with ``share`` times the kinks of W or W', and its relative error."""
        value, error = np.zeros_like(x), np.full_like(x, np.inf)
        for band in bands(x, 4.0):
            for cells in 256 * 4 ** np.arange(5):
                line = CapitalLine(model, MARGIN * x[band[-1]], cells, growth, root)
                rough, kinks = line.kinks(x[band], 0.0, slope)
                whole = transform(line)
                condition = (model.premium_rate + np.abs(line.outgo)) * np.abs(
                    line.s / line.exponent
                )
                found = line.invert(
                    whole - share * rough,
                    x[band],
                    EPSILON * (np.abs(whole) * condition + np.abs(share * rough)),
                )
                better = found.value + share * kinks
                curable = CAUTION * found.truncation / np.abs(better)
                curable += ripples.across(x[band], math.pi / 2 / line.contour.step)
                smaller = curable + found.rounding / np.abs(better) + 1e3 * ALIASING
                gain = smaller < error[band]
                value[band[gain]], error[band[gain]] = better[gain], smaller[gain]
                band = band[gain & (curable > np.maximum(AIM / 4, smaller / 2))]
                if not band.size:
                    break
        return value, error

    def slope_of_scale(line: CapitalLine) -> ComplexArray:
        if model.volatility:
            return line.s / line.exponent
        return -line.outgo * line.s / line.exponent / model.premium_rate

    if root * barrier < 40:
        scale, scale_error = invert(
            np.append(capitals, barrier), root, lambda line: 1 / line.exponent, 1
        )
        slope, slope_error = invert(at_barrier, root - decay, slope_of_scale, 1, slope=True)
        ratio, ratio_error = scale[:-1] / slope, scale_error[:-1] + slope_error
    elif root < math.inf:
        ratio, ratio_error = np.exp(root * (capitals - barrier)) / root, 1e-13
    else:
        ratio, ratio_error = np.zeros_like(capitals), 0.0

    if root * barrier < 3:
        free, free_error = invert(capitals, root, lambda line: -1 / (line.s * line.exponent), 0)
        rise, rise_error = -scale[-1], scale_error[-1]
    else:
        # The surplus sinks even with no barrier, and then lasts W / root less the integral of W.
        def lifetime(line: CapitalLine) -> ComplexArray:
            return (1 / root - 1 / line.s) / line.exponent

        free, free_error = invert(capitals, 0.0, lifetime, 1 / root)
        rise, rise_error = invert(
            at_barrier, 0.0, lambda line: line.s * lifetime(line), 1 / root, True
        )
    lost = ratio * rise
    return free - lost, np.abs(free) * free_error + np.abs(lost) * (ratio_error + rise_error)
