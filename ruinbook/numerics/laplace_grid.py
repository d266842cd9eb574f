"""Laplace transforms of curves on a uniform grid, there and back by FFT."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ruinbook.numerics.curves import Curve
from ruinbook.numerics.panels import CELL_NODES, Array, cell_basis

Transform = NDArray[np.complex128]

_DAMPING = 20.0  # over one period: wrap-around is exp(-20), and rounding grows by exp(10)
_MARGIN = 24  # the cells over which the filter spreads a kink


class LaplaceGrid:
    """``cells`` cells on [0, span], for convolutions that look up to ``reach`` to the right.

    A transform is held at the points ``z``, on a vertical line in the complex plane.
    """

    def __init__(self, span: float, cells: int, reach: float) -> None:
        self.span, self.cells, self.step = span, cells, span / cells
        self.reach_cells = math.ceil(reach / self.step) + _MARGIN
        self.half = fft.next_fast_len(cells + self.reach_cells, real=True)
        self.damping = _DAMPING / (2 * self.half * self.step)
        self.z = self.damping + 1j * np.linspace(0, np.pi / self.step, self.half + 1)
        self._decay = np.exp(-self.damping * self.step * np.arange(2 * self.half))
        # The filter keeps the ripples of a kink near it, and costs smooth curves O(step**6).
        self._filter = np.exp(32 * (self.z * self.step / np.pi) ** 6)
        self._constant = self.step / -np.expm1(-self.z * self.step)
        self._latest: tuple[Curve, Transform] | None = None

    def transform(self, curve: Curve) -> Transform:
        """The transform of a curve that is zero to the left of 0, and so may jump there."""
        if self._latest and self._latest[0] is curve:
            return self._latest[1]
        y, h = curve.smooth, self.step
        result = h * fft.rfft((y - y[-1]) * self._decay[: len(y)], 2 * self.half)
        result += (y[-1] - y[0]) * self._constant + y[0] / self.z
        result += h / 24 * (4 * y[1] - 3 * y[0] - y[2])  # Euler-Maclaurin, for the kink at 0
        if len(curve.places):
            result += self.transform_points(curve.places, curve.sizes) / self.z
        self._latest = curve, result
        return result

    def transform_cells(self, weights: Array) -> Transform:
        """The transform of masses at ``CELL_NODES``, given one row for each cell from 0."""
        damped = weights.T * self._decay[: len(weights)]
        return np.einsum("jz,jz->z", fft.rfft(damped, 2 * self.half), self._node_shifts)

    def transform_points(self, places: Array, masses: Array) -> Transform:
        """The transform of point masses, which may lie to the left of 0."""
        cell, within = np.divmod(places / self.step, 1)
        turns, cell = np.divmod(cell.astype(int), 2 * self.half)
        weights = np.zeros((2 * self.half, len(CELL_NODES)))
        np.add.at(weights, cell, (masses * np.exp(-_DAMPING * turns))[:, None] * cell_basis(within))
        return self.transform_cells(weights)

    def invert(self, transform: Transform, limit: float = 0.0) -> Array:
        """Values at the nodes of a continuous function that tends to ``limit``."""
        damped = fft.irfft(transform * self._filter)[..., : self.cells + 1]
        return damped / (self.step * self._decay[: self.cells + 1]) - limit / math.expm1(_DAMPING)

    def invert_left(self, transform: Transform) -> Array:
        """Values at 0, -step, -2 step, ... as far as the reach."""
        back = np.arange(self.reach_cells)
        return fft.irfft(transform * self._filter)[..., -back] * (self._decay[back] / self.step)

    @cached_property
    def _node_shifts(self) -> Transform:
        return np.exp(-np.outer(CELL_NODES * self.step, self.z))
