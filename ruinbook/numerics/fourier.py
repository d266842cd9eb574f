"""Laplace transforms on a vertical line by FFT, and their inversion by a filtered series.

A function on ``[0, reach]`` is damped, repeated with period ``4 * reach`` and expanded as a
Fourier series, whose coefficients are its Laplace transform on a vertical line. A smooth filter
makes the series converge faster than any power of the step, except close to a kink.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from ruinbook.numerics.panels import (
    CELL_NODES,
    CELL_WEIGHTS,
    EPSILON,
    Array,
    cell_basis_integral,
)

ComplexArray = NDArray[np.complex128]
Indices = NDArray[np.intp]

PERIODS = 4
DAMPING = 30.0  # the next period leaks in at exp(-30); rounding grows by at most exp(30 / 4)
ALIASING = math.exp(-DAMPING)
CELLS_PER_GAP = 42  # cells between a point and a kink for the filter to hide the kink
_SHARPNESS = 34.0

# Turns the nodal weights of f on a unit cell into those of the integral of f up to the cell's end.
_INTEGRATE = cell_basis_integral(CELL_NODES)


class Inverse(NamedTuple):
    """Values of a series, with the errors from cutting it off and from rounding."""

    value: Array
    truncation: Array
    rounding: Array


class Contour:
    """The points ``s`` at which to know a transform in order to invert it on ``(0, reach)``.

    The function grows no faster than ``exp(growth * x)``. A negative ``growth`` keeps the
    relative accuracy of a decaying function. There are at least ``cells`` cells, and the series
    resolves ``detail`` steps in each: twelve nodes can integrate up to four.
    """

    def __init__(self, reach: float, cells: float, growth: float = 0.0, detail: int = 1) -> None:
        self.cells = fft.next_fast_len(math.ceil(max(cells, abs(growth) * reach)), real=True)
        self.reach, self.step, self.growth = reach, reach / self.cells, growth
        self.period = PERIODS * reach
        self.abscissa = growth + DAMPING / self.period
        terms = PERIODS * self.cells * detail // 2
        self.s = self.abscissa + 2j * math.pi / self.period * np.arange(terms)

    def transform(self, weights: Array) -> ComplexArray:
        """The transform of a function cut off at ``reach``, from (stacks of) cell weights."""
        size = PERIODS * self.cells
        grids = weights.shape[:-2]
        damped = np.zeros((*grids, len(CELL_NODES), size))
        np.multiply(weights.mT, self._damping, out=damped[..., : self.cells])
        # Term k + m * size / 2 repeats term k or its mirror image, with each node's phase moved on.
        within, shifts = _node_phases(size, len(self.s) // (size // 2))
        half = np.fft.rfft(damped)  # less overhead than scipy's
        half *= within
        parts = shifts @ half
        parts[..., 1::2, :] = parts[..., 1::2, ::-1].conj()
        return parts[..., :-1].reshape(*grids, -1)

    @cached_property
    def integrator(self) -> tuple[ComplexArray, Array]:
        """The transform :math:`1/s` of a constant, and its size."""
        return 1 / self.s, 1 / np.abs(self.s)

    @cached_property
    def _damping(self) -> Array:
        # Beyond exp(700) the weights have underflowed, so the cap changes nothing.
        decay = np.exp(np.minimum(-self.abscissa * self.step * np.arange(self.cells), 700))
        return decay * np.exp(-self.abscissa * self.step * CELL_NODES)[:, None]

    def integrate_down(self, weights: Array, at_reach: float = 0.0) -> Array:
        """The cell weights of ``at_reach`` plus the integral of a function from x to ``reach``."""
        areas = np.append(weights.sum(axis=1)[1:], at_reach)
        above = np.cumsum(areas[::-1], dtype=np.longdouble)[::-1].astype(float)
        return self.step * (weights @ _INTEGRATE + above[:, None] * CELL_WEIGHTS)

    def invert(self, values: ComplexArray, x: Array, condition: Array | float = 1.0) -> Inverse:
        """``exp(-growth * x)`` times the function whose transform at ``s`` is ``values``.

        ``condition`` says how many roundings each of ``values`` is worth. The truncation error
        is twice the envelope of the series' top octave, which cannot vanish by an accident of
        phase, and which exceeds all higher octaves together near any kink.
        """
        return self.invert_each(values[None], x, [len(x)], (np.abs(values) * condition)[None])

    def invert_each(
        self, values: ComplexArray, x: Array, counts: list[int], sizes: Array
    ) -> Inverse:
        """:meth:`invert` for each row of ``values``, at its next ``counts`` points of ``x``.

        Each value is as uncertain as one rounding of its entry in ``sizes``.
        """
        weights = filters(len(self.s))
        sums = _power_series(values, weights, 2 * math.pi / self.period * x, counts)
        undamp = 2 / self.period * np.exp(DAMPING / self.period * x)
        noise = (sizes @ weights[0] * (4 * EPSILON)).repeat(counts)
        return Inverse(sums[0].real * undamp, 2 * np.abs(sums[1]) * undamp, noise * undamp)


def bands(x: Array, ratio: float) -> Iterator[Indices]:
    """Indices that split positive ``x`` into groups, each spanning at most a factor ``ratio``."""
    order = x.argsort()
    ordered, end = x[order], len(x)
    while end:
        start = ordered.searchsorted(ordered[end - 1] / ratio)
        yield order[start:end]
        end = start


def _phases(angles: Array, width: int) -> ComplexArray:
    """Two short tables whose products are ``exp(1j * k * angles)`` for every ``k < width**2``."""
    tables = np.empty((width, 2, len(angles)), dtype=complex)
    tables[0], turn, done = 1, np.exp(angles * np.array([[1j], [1j * width]])), 1
    while done < width:  # doubling is quicker than a running product
        np.multiply(tables[: min(done, width - done)], turn, out=tables[done : 2 * done])
        turn, done = turn * turn, 2 * done
    return tables.swapaxes(0, 1)


def _power_series(
    terms: ComplexArray, weights: Array, angles: Array, counts: list[int]
) -> ComplexArray:
    """Sums of ``weights[k] * terms[k] * exp(1j * k * angle)``, for each row of ``weights``.

    ``terms`` has one row for each run of ``counts`` angles.
    """
    runs, (rows, count) = len(terms), weights.shape
    width = math.isqrt(count - 1) // 2 * 2 + 2
    squares = np.zeros((runs, rows, width * width), dtype=complex)
    np.multiply(weights, terms[:, None], out=squares[..., :count])
    # Half a square at a time keeps a short product off BLAS's threads, which are slow to wake.
    stacks = squares.reshape(runs, 2 * rows if max(counts) <= 128 else 1, -1, width)
    sums = np.empty((rows, len(angles)), dtype=complex)
    for first in range(0, len(angles), 1024):
        fine, coarse = _phases(angles[first : first + 1024], width)
        partial, start = np.empty((*stacks.shape[1:3], fine.shape[1]), dtype=complex), 0
        for stack, end in zip(stacks, accumulate(counts), strict=True):
            if end > first:
                run, start = slice(start, end - first), end - first
                np.matmul(stack, fine[:, run], out=partial[..., run])
        sums[:, first : first + 1024] = (partial.reshape(rows, width, -1) * coarse).sum(axis=1)
    return sums


@lru_cache(maxsize=8)
def _node_phases(size: int, halves: int) -> tuple[ComplexArray, ComplexArray]:
    """The phases of a cell's nodes over half an FFT of ``size``, and from one half to the next."""
    width = math.isqrt(size // 2) + 1
    turns = -2j * math.pi / size * np.outer(CELL_NODES, np.arange(width))
    within = np.exp(turns * width)[:, :, None] * np.exp(turns)[:, None, :]
    moves = [m + 1 if m % 2 else -m for m in range(halves)]  # a mirror image starts at its far end
    shifts = np.exp(1j * math.pi * np.outer(moves, CELL_NODES))
    return within.reshape(len(CELL_NODES), -1)[:, : size // 2 + 1], shifts


@lru_cache(maxsize=8)
def filters(count: int) -> Array:
    """The low-pass filter, and its top octave: itself less the filter of half its width."""
    full = low_pass(count)
    top = full - np.append(low_pass(count // 2), np.zeros(count - count // 2))
    full[0] /= 2
    return np.array([full, top])


def low_pass(count: int) -> Array:
    """Weights that fall from 1 to 0 as the integral of a Kaiser window."""
    place = (2 * np.arange(count) + 1) / count - 1
    above = np.cumsum(special.i0(_SHARPNESS * np.sqrt(1 - place**2)))[::-1]
    return above / above[0]
