"""One year of the surplus process, as an operator on functions of the surplus.

A step maps the curve ``f`` to :math:`E[f(U_1);\\ \\text{no ruin}]`, as a curve of the capital.
From the chance of surviving :math:`n - 1` years, it gives the chance of surviving :math:`n`.
"""

import math
from collections.abc import Callable

import numpy as np

from ruinbook.numerics.curves import Curve, strongest
from ruinbook.numerics.laplace_grid import LaplaceGrid, Transform
from ruinbook.numerics.panels import Array, unit_gauss
from ruinbook.ruin.year_laws import Law, TranslatedGamma

Step = Callable[[Curve], Curve]

_ORDER = 6  # times in each panel of the year
_TIMES = unit_gauss(_ORDER)[0]
# Row j: the coefficients of the polynomial on [-1, 1] that is 1 at time j and 0 at the others.
_LAGRANGE = np.linalg.inv(np.vander(2 * _TIMES - 1, increasing=True)).T


def year_step(law: Law, grid: LaplaceGrid, monitoring: str, floored: bool = False) -> Step:
    """The step for ``"year-end"`` or ``"continuous"`` monitoring.

    ``floored`` counts a translated gamma total below zero as zero, which is what tells the
    gamma distribution approximation from the gamma process approximation.
    """
    floor = law if floored and isinstance(law, TranslatedGamma) and law.kappa < 0 else None
    if monitoring == "year-end" or law.climb <= 1e-9 * grid.step:  # it cannot climb back
        return YearEndStep(law, grid, floor)
    return ContinuousStep(law, grid, floor)


def times_in_year(law: Law, cells: int) -> int:
    """How many times within the year a continuous step uses. They refine with the grid."""
    panels = (2 + math.log1p(law.model.claim_rate) / 4) * math.sqrt(cells / 128)
    return _ORDER * round(panels)


class YearEndStep:
    """Ruin counts at the year's end only, so the step is one convolution.

    An atom of the yearly total turns each jump of ``f``, and its edge at 0, into a new jump.
    These are taken out before the inversion and kept in their exact places.
    """

    def __init__(self, law: Law, grid: LaplaceGrid, floor: TranslatedGamma | None) -> None:
        self._grid, self._law = grid, law
        self._multiplier = np.exp(law.exponent(grid))
        if floor:
            self._multiplier += _floor_multiplier(floor, grid)

    def __call__(self, curve: Curve) -> Curve:
        grid, (totals, chances) = self._grid, self._law.atoms
        transform = self._multiplier * grid.transform(curve)
        if not len(totals):
            return Curve(grid.span, grid.invert(transform, curve.values[-1]))
        places = np.add.outer(totals - self._law.climb, np.append(0, curve.places)).ravel()
        sizes = np.outer(chances, np.append(curve.smooth[0], curve.sizes)).ravel()
        near = places < grid.half * grid.step
        places, sizes = strongest(places[near], sizes[near], 2 * grid.cells, grid.span)
        transform -= grid.transform_points(places, sizes) / grid.z
        smooth = grid.invert(transform, curve.values[-1] - sizes.sum())
        inside = (places > 1e-12 * grid.span) & (places < grid.span)
        smooth += sizes[places <= 1e-12 * grid.span].sum()
        return Curve(grid.span, smooth, places[inside], sizes[inside])


class ContinuousStep:
    """Ruin counts at any time: the year-end step, less the paths that fell and climbed back.

    Such a path last crosses 0 at some time :math:`1 - t` and then survives from no capital.
    With :math:`g(x, s)` the density of the claims up to time :math:`s`, we subtract

    .. math:: \\int_0^1 g(u + c(1 - t), 1 - t) \\, G(t) \\, dt, \\qquad
        G(t) = E[(ct - S_t)^+ f(ct - S_t)] / t,

    where :math:`G(t) / c` is the value of a start from 0, by the ballot theorem. :math:`G` is
    interpolated in time and the rest is integrated exactly, so :math:`g` may have atoms.
    """

    def __init__(self, law: Law, grid: LaplaceGrid, floor: TranslatedGamma | None) -> None:
        self._grid, self._climb = grid, law.climb
        exponent, rate = law.exponent(grid), law.jump_rate(grid.step)
        self._multiplier = np.exp(exponent)

        # G changes fastest over the first few claims, so the panels start short.
        grading = math.log1p(law.model.claim_rate) + 1
        panels = times_in_year(law, grid.cells) // _ORDER
        edges = np.expm1(np.linspace(0, grading, panels + 1)) / math.expm1(grading)
        self._times = times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * _TIMES, 1)

        self._climbs_back = _climbs_back(law, grid, exponent, edges)

        # The path without claims is a point mass, too sharp for the grid; it is kept apart.
        self._quiet = np.exp(-rate * times)
        densities = np.exp(np.outer(times, exponent)) - _shifts(
            grid, law.climb * times, self._quiet
        )
        self._heights = grid.step * np.arange(grid.reach_cells)
        ballot = grid.step * np.maximum(self._heights, grid.step / 12)  # Euler-Maclaurin at 0
        self._from_zero = grid.invert_left(densities) * ballot / times[:, None]

        self._floor = floor
        if floor:
            self._floor_multiplier = _floor_multiplier(floor, grid)
            self._negative = floor.negative_totals(times[:-1], _floor_nodes(grid))

    def __call__(self, curve: Curve) -> Curve:
        grid, climb = self._grid, self._climb
        transform = grid.transform(curve)
        from_zero = self._from_zero @ curve(self._heights)
        from_zero += climb * self._quiet * curve(climb * self._times)
        values = grid.invert(self._multiplier * transform, curve.values[-1])
        values -= from_zero[:-1] @ self._climbs_back
        values[0] = from_zero[-1] / climb
        if self._floor:
            (totals, weights), times = self._negative, self._times[:-1, None]
            premiums = self._floor.model.premium_rate * times
            lost = (premiums - totals) * curve(premiums - totals) - premiums * curve(premiums)
            values += grid.invert(self._floor_multiplier * transform)
            values += (weights * lost / times).sum(axis=1) @ self._climbs_back
        return Curve(grid.span, values)


def _time_weights(exponent: Transform, edges: Array) -> Transform:
    """Integrals over t of ``exp(exponent * (1 - t))`` times each time's Lagrange polynomial."""
    ends = np.exp(np.outer(1 - edges, exponent))
    halves = np.diff(edges)[:, None] / 2
    slope = -halves * exponent
    sides = ends[1:] - ends[:-1], ends[1:] + ends[:-1]

    # Moments over [-1, 1], by parts. That is stable upwards for steep slopes, else downwards.
    gentle = np.abs(slope) < 1
    inverse = 1 / np.where(gentle, 1, slope)
    moments = np.empty((len(halves), _ORDER, len(exponent)), dtype=complex)
    moment = np.zeros_like(slope)
    for k in range(_ORDER):
        moments[:, k] = moment = (sides[k % 2] - k * moment) * inverse
    slope, sides = slope[gentle], (sides[0][gentle], sides[1][gentle])
    moment = np.zeros_like(slope)
    for k in range(20, 0, -1):
        moment = (sides[k % 2] - slope * moment) / k
        if k <= _ORDER:
            moments[:, k - 1][gentle] = moment
    weights = (halves[:, None] * _LAGRANGE) @ moments.view(float)
    return weights.view(complex).reshape(-1, len(exponent))


def _climbs_back(law: Law, grid: LaplaceGrid, exponent: Transform, edges: Array) -> Array:
    """The integral of the density ``g`` against each time's Lagrange polynomial, at each node.

    The last instants of the year make it rough, in ways that are known and are put in exactly.
    """
    weights, climb, z = _time_weights(exponent, edges), law.climb, grid.z
    value = _LAGRANGE.sum(axis=1)[:, None]
    slope = _LAGRANGE @ np.arange(_ORDER)[:, None] * 2 / (1 - edges[-2])

    # Its jump and kink at 0 are carried on smoothly to the left.
    decay = max(4 * grid.damping * climb, 1)
    pole = 1 / (climb * z - decay)
    weights[-_ORDER:] += value * pole + (slope - decay * value) * pole**2
    weights[-_ORDER:] += decay * (decay * value - 2 * slope) * pole**3
    result = grid.invert(weights)

    # A single claim passes on the kinks of its distribution, which the filter has blurred.
    sharp = law.limited_claims(grid.step * np.arange(grid.cells + 1))
    blurred = grid.invert((climb - exponent / z) / z, sharp[-1])
    result[-_ORDER:] -= value * (sharp - blurred) / max(climb, sharp[1]) ** 2
    return result


def _shifts(grid: LaplaceGrid, distances: Array, masses: Array) -> Transform:
    """``masses * exp(distances * z)``, a row for each, by products in place of exponentials."""
    factors = np.empty((len(distances), len(grid.z)), dtype=complex)
    factors[:] = np.exp(distances * (grid.z[1] - grid.z[0]))[:, None]
    factors[:, 0] = masses * np.exp(np.where(masses > 0, distances * grid.damping, 0))
    return np.cumprod(factors, axis=1, out=factors)


def _floor_nodes(grid: LaplaceGrid) -> int:
    return round(math.sqrt(grid.cells))


def _floor_multiplier(law: TranslatedGamma, grid: LaplaceGrid) -> Transform:
    """The change in the year's transform when negative totals are moved to zero."""
    (totals,), (weights,) = law.negative_totals(np.ones(1), _floor_nodes(grid))
    if weights.sum() < 1e-14:
        return np.zeros_like(grid.z)
    places = np.append(totals, 0) - law.model.premium_rate
    return grid.transform_points(places, np.append(-weights, weights.sum()))
