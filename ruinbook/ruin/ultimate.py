"""The probability of ruin with no horizon, :math:`\\psi = 1 - (c - \\lambda\\mu) W`."""

import math
from collections.abc import Iterator

import numpy as np

from ruinbook.estimate import Estimate
from ruinbook.model.risk_model import RiskModel
from ruinbook.numerics.fourier import ALIASING, CELLS_PER_GAP, Contour
from ruinbook.numerics.panels import EPSILON, Array
from ruinbook.ruin.renewal import (
    DETAIL,
    METHOD,
    WIDEST_BAND,
    Renewal,
    RoughTerm,
    Series,
    first_reach,
)

RELATIVE_AIM = 4e-7  # six significant digits, unless the tolerance is looser than the default
_UNIT = Contour(1.0, CELLS_PER_GAP / DETAIL * (WIDEST_BAND + 1), detail=DETAIL)


class _Ruin(Renewal):
    """The transform :math:`1/s - d/\\kappa(s) = G/(d + sG)`, free of cancellation."""

    def __init__(self, model: RiskModel, tol: float) -> None:
        super().__init__(model)
        self.tol = tol
        self.weight = self.drift = model.drift

    def series(self, contour: Contour, tail: Array) -> Series:
        model, claims = self.model, self.model.claims
        stop_loss = contour.transform(
            contour.integrate_down(tail, float(claims.stop_loss(contour.reach)))
        )
        spread = model.volatility**2 / 2 + model.claim_rate * stop_loss
        exponent = self.drift + contour.s * spread

        def rough_terms() -> list[RoughTerm]:
            factor = self.drift * model.claim_rate / model.premium_rate**2
            return [RoughTerm(factor, claims, claims.stop_loss, stop_loss, 2)]

        condition = 1 + (self.drift + self.grid_rounding(contour)) / np.abs(exponent)
        return Series(spread / exponent, condition, rough_terms)

    def first_pass(self, groups: list[Array]) -> Iterator[tuple[Array, Array]]:
        """All bands at once, each measured in its own reach so that one contour serves.

        The plain form :math:`(1 - d s/\\kappa(s))/s` is the quickest. Its cancellation shows in
        the error, and so sends tiny probabilities on to a refined grid.
        """
        if not groups:
            return
        model, reaches = self.model, np.array([first_reach(x) for x in groups])
        tail = _UNIT.transform(model.claims.weights_on_grids(reaches / _UNIT.cells, _UNIT.cells))
        speed = model.premium_rate - model.claim_rate * tail
        if model.volatility:
            speed += model.volatility**2 / 2 / reaches[:, None] * _UNIT.s
        survival = self.drift / speed
        ruin = 1 - survival
        roundings = 1 + model.premium_rate / self.drift * np.abs(survival) ** 2
        conditions = roundings / (np.abs(ruin) + 1e-300)
        for row, (x, reach) in enumerate(zip(groups, reaches, strict=True)):
            found = _UNIT.invert(ruin[row] / _UNIT.s, x / reach, conditions[row])
            unseen = self.unseen_kinks(x, _UNIT.s[-1].imag / reach, 0.0, subtracted=False)
            yield found.value, found.truncation + found.rounding + (ALIASING + unseen)

    def wanted(self, x: Array, value: Array) -> Array:
        relative = min(max(RELATIVE_AIM, 40 * self.tol), 0.1)
        return np.minimum(np.maximum(relative * value, 1e-300), self.tol / 2)


def ultimate_ruin(model: RiskModel, capitals: Array, tol: float) -> Estimate:
    """Ruin probabilities at finite capitals of at least 0, as close to ``tol`` as can be."""
    claims, drift = model.claims, model.drift
    if claims.mean() == 0 and model.volatility == 0:
        return Estimate(np.zeros_like(capitals), 0.0, "there are no claims", "bound")
    if drift <= 0:
        return Estimate(np.ones_like(capitals), 0.0, "no expected profit: ruin is certain", "bound")

    at_zero = 1.0 if model.volatility else model.expected_claims / model.premium_rate
    value, error = np.full(capitals.shape, at_zero), np.zeros(capitals.shape)
    positive = capitals > 1e-30 * min(claims.mean() or math.inf, _boundary_layer(model))
    with np.errstate(over="ignore", under="ignore"):
        value[positive], error[positive] = _Ruin(model, tol).solve(capitals[positive])
    value = np.minimum(np.maximum(value, 0.0), at_zero)

    # An error in the mean claim moves the drift, and with it the exponent of the decay.
    drift_error = (claims.accuracy + EPSILON) * model.premium_rate / drift
    error += value * (4 * EPSILON + drift_error) * (1 - np.log(np.maximum(value, 1e-300)))
    return Estimate(value, np.maximum(error, 1e-300), METHOD)


def _boundary_layer(model: RiskModel) -> float:
    return model.volatility**2 / (2 * model.premium_rate) or math.inf
