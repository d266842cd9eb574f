"""The chance that a sum of non-negative random terms ever exceeds a rising sequence of levels.

Both methods carry forward the distribution of the sum on the paths that have not yet crossed.
The answer jumps where a level meets a possible sum of atoms, so atoms are never moved to a
grid while they are heavy enough to matter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy import fft
from numpy.polynomial.polynomial import polyder, polyint, polyval
from scipy.fft import next_fast_len

from ruinbook.numerics.panels import CELL_NODES

TIE = 1 + 1e-12  # a sum that equals a level but for rounding has not exceeded it
NEGLIGIBLE = 1e-14  # the mass that one step may drop
_FIRST_CELLS, _MAX_CELLS = 2**7, 2**20
_MAX_WORK = 2**28  # cells times levels
_MAX_PAIRS = 2**22
_SCATTER = 0.6  # about three standard deviations of what blurring does to a unit mass
_MAX_LATTICE_POINTS = 10**7
_MARGIN = 8  # spare nodes, for the stencils that reach past either end of the grid

# Column j is the cubic that is 1 at node j - 1 and 0 at the others of -1, 0, 1, 2. Sharing a mass
# among four nodes in these proportions keeps its first three moments: the error is O(step^4).
_CUBICS = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))
_CUBIC_SLOPES = polyval(CELL_NODES, polyder(_CUBICS))
_SHARE_BELOW = polyint(_CUBICS)
_SHARE_BELOW[0] = [25 / 24, 1 / 2, -1 / 24, 0]  # what the cells further down contribute


@dataclass(frozen=True)
class Terms:
    """The distribution of one term.

    ``cell_weights(step, cells)`` integrates against its tail at ``CELL_NODES`` in each cell.
    ``values``, in rising order, and ``masses`` are its atoms.
    """

    cell_weights: Callable[[float, int], np.ndarray]
    values: np.ndarray
    masses: np.ndarray

    @cached_property
    def lattice(self) -> tuple[float, int] | None:
        """A span, and how many atoms are its multiples, if all are or all but the last."""
        if self.masses.sum() < 1 - 1e-12:
            return None
        for count in (len(self.values), len(self.values) - 1):
            if span := _common_span(self.values[:count]):
                return span, count
        return None

    @cached_property
    def typical_masses(self) -> list[float]:
        """For n = 0, 1, ..., about the mass of the sum of n atoms that a random path has.

        It is n! (sum of squared masses)^n for small n, and falls like a power for large n. The
        list ends when it no longer matters.
        """
        found = [1.0]
        while found[-1] > NEGLIGIBLE**2 and len(found) < 1000:
            counts = len(found) * self.masses
            found.append(found[-1] * (self.masses @ (counts / np.sqrt(counts**2 + counts + 1))))
        return found

    def lattice_size(self, levels: np.ndarray) -> float:
        """The most points that :func:`crossing_on_lattice` would hold."""
        if self.lattice is None:
            return math.inf
        span, count = self.lattice
        repeats = min(levels[-1] / self.values[-1], len(levels)) if count < len(self.values) else 0
        return float(levels[-1] / span * (repeats + 1))


def crossing_probability(
    terms: Terms, levels: np.ndarray, tol: float, target: float = math.nan
) -> tuple[float, float]:
    """The chance that the sum of the first n terms exceeds ``levels[n - 1]`` for some n; its error.

    The grid is refined until the error is within ``tol``, or is small beside the distance to
    ``target``, or the work allowed runs out.
    """
    rounding, size = 10 * NEGLIGIBLE * (len(levels) + 10), terms.lattice_size(levels)
    most_cells = _MAX_WORK / len(levels) / (8 if len(terms.values) > 1 else 1)  # sorting is dear
    values: list[float] = []
    cells, error, exact = _FIRST_CELLS, 1.0, size <= 4096
    while not exact and cells <= min(_MAX_CELLS, most_cells):
        value, scatter, unseen = crossing_on_grid(terms, levels, cells)
        values.append(value)
        enough = np.fmax(tol, abs(value - target) / 10)
        if len(values) > 1:
            error = _refinement_error(values) + scatter + unseen + rounding
            if error <= enough and (len(values) > 2 or enough > 100 * tol):
                break
            exact = size <= 8 * cells
            if unseen > max(enough, error / 2):
                exact = size <= min(8 * _MAX_CELLS, _MAX_WORK / len(levels))
                break
        cells *= 2
    if exact:
        return max(crossing_on_lattice(terms, levels), 0.0), rounding
    return min(max(values[-1], 0.0), 1.0), min(error, 1.0)


def _refinement_error(values: list[float]) -> float:
    """The error of the last of the values, each from twice the cells of the one before."""
    changes = np.diff(values[-4:])
    if (
        len(changes) == 3
        and (np.abs(changes[:-1] - 16 * changes[1:]) < np.abs(6 * changes[1:])).all()
    ):
        return float(
            abs(changes[-1])
        )  # fourth order has set in, so this is some 15 times too large
    # Near a corner two grids can agree by chance, so the change before counts too.
    return float(2 * abs(changes[-1]) + np.abs(changes[-2:])[0])


def crossing_on_lattice(terms: Terms, levels: np.ndarray) -> float:
    """The exact chance, for terms that have a ``lattice``."""
    from scipy.signal import fftconvolve  # slow to import, and rarely needed

    assert terms.lattice is not None
    span, count = terms.lattice
    regular = np.bincount(np.rint(terms.values[:count] / span).astype(int), terms.masses[:count])
    odd_value, odd_mass = terms.values[-1], terms.masses[count:].sum()
    alive = np.ones((1, 1))  # alive[j, i] is the chance of the sum j * odd_value + i * span
    for level in levels * TIE:
        width = int(level / span) + 1
        moved = fftconvolve(alive, regular[np.newaxis, :width], axes=1)[:, :width]
        moved = np.pad(moved, [(0, 1), (0, 0)])
        moved[1:, : alive.shape[1]] += odd_mass * alive
        rows, columns = np.arange(len(moved))[:, np.newaxis], np.arange(moved.shape[1])
        moved[rows * odd_value + columns * span > level] = 0
        alive = moved if moved[-1].sum() > NEGLIGIBLE else moved[:-1]
    return float(1 - alive.sum())


def crossing_on_grid(terms: Terms, levels: np.ndarray, cells: int) -> tuple[float, float, float]:
    """The chance on a grid of ``cells`` cells, and two errors that a finer grid may not show.

    The heaviest sums of atoms are listed exactly. All other mass lies on the grid, which follows
    it upwards and doubles its step when the mass has spread too far. The errors allow for what the
    grid blurs: the lighter sums of atoms, and any finer lattice in the terms.
    """
    size = next_fast_len(2 * (cells + _MARGIN), real=True)
    order = np.argsort(-terms.masses)
    values, masses = terms.values[order[: 4 * cells]], terms.masses[order[: 4 * cells]]
    heaviest_blurred, scatter = terms.masses[order[4 * cells :]].max(initial=0.0), 0.0
    sums, chances = np.zeros(1), np.ones(1)
    step, first, grid = levels[0] / cells / 2, 0, np.zeros(1)  # grid[i] lies at (first + i) * step
    densities, typical = [], terms.typical_masses

    for n, level in enumerate(levels, 1):
        lowest = min(first * step, sums.min(initial=level))
        if level - lowest > cells * step:
            factor = 2 ** math.ceil(math.log2((level - lowest) / (cells * step * TIE)))
            nodes = (first + np.arange(len(grid))) / factor
            step, first = step * factor, math.floor(lowest / (step * factor)) - 1
            grid = _spread(nodes - first, grid, cells + _MARGIN)
            whole = _kernel(terms, step, cells + _MARGIN)
            light = whole - _spread(values / step + 1, masses, len(whole))
            whole, light = fft.rfft(whole, size), fft.rfft(light, size)

        if len(sums):
            start = min(first, math.floor(sums.min() / step) - 1)
            first, grid = start, np.concatenate([np.zeros(first - start), grid])
        transform = fft.rfft(grid, size) * whole
        if len(sums):
            # Sums of few terms are the heaviest, so the first steps may list more of them.
            pairs = min(4 * cells * max(len(levels) / n**2, 1), _MAX_PAIRS)
            kept = np.arange(len(sums)) * len(values) < pairs
            dropped = chances[~kept].max(initial=0.0) * masses.max(initial=0.0)
            heaviest_blurred = max(heaviest_blurred, dropped)
            kept &= chances > NEGLIGIBLE
            for chosen, kernel in ((kept, light), (~kept, whole)):
                if chosen.any():
                    spread = _spread(sums[chosen] / step - first, chances[chosen], cells + _MARGIN)
                    transform += fft.rfft(spread, size) * kernel
            sums, chances = _add_atoms(sums[kept], chances[kept], values, masses, level)

        first -= 1  # the kernel starts one node below zero
        node, fraction = divmod(level / step - first, 1)
        grid = fft.irfft(transform, size)[: int(node) + 3]
        densities.append(np.abs(grid[-4:]).mean() / step)
        # Each blurred sum near the level may fall on the wrong side, independently of the others.
        scatter += densities[-1] * step * min(heaviest_blurred, typical[min(n, len(typical) - 1)])
        grid[-4:] *= (fraction ** np.arange(5) @ _SHARE_BELOW)[-len(grid) :]
        empty = min(int(np.abs(grid).cumsum().searchsorted(NEGLIGIBLE)), len(grid) - 1)
        first, grid = first + empty, grid[empty:]

    value = float(1 - grid.sum() - chances.sum())
    return value, _SCATTER * math.sqrt(scatter), _lattice_effect(terms, levels, densities)


def _lattice_effect(terms: Terms, levels: np.ndarray, densities: list[float]) -> float:
    """How much a lattice finer than the grid can move the chance, given the density at each level.

    On a lattice a level acts as if it lay midway between its two neighbours. The mass gained or
    lost so counts with a weight that rises from level to level, so by Abel's summation the effect
    is at most the largest sum from one level onwards.
    """
    if terms.lattice is None:
        return 0.0
    span, count = terms.lattice
    repeats = np.arange(8 if count < len(terms.values) else 1)  # of the value off the lattice
    places = (levels[:, np.newaxis] * TIE - repeats * terms.values[-1]) / span
    moved = (0.5 - places % 1) * span * np.array(densities)[:, np.newaxis]
    return float(np.abs(moved[::-1].cumsum(axis=0)).max() + span * max(densities) / 2)


def _kernel(terms: Terms, step: float, size: int) -> np.ndarray:
    """One term shared among the nodes -1, 0, 1, ...: E g(Y) = g(0) + the integral of g' * tail."""
    by_cell = _CUBIC_SLOPES @ terms.cell_weights(step, size).T / step
    nodes = np.add.outer(np.arange(4), np.arange(size))
    return np.bincount(nodes.ravel(), by_cell.ravel())[:size] + (np.arange(size) == 1)


def _spread(positions: np.ndarray, masses: np.ndarray, size: int) -> np.ndarray:
    """Masses at positions of 1 or more, shared among the nodes 0, 1, ..., size - 1."""
    whole, fraction = np.divmod(np.clip(positions, 1, size + 1), 1)
    nodes = whole.astype(int)[:, np.newaxis] + np.arange(-1, 3)
    shares = np.vander(fraction, 4, increasing=True) @ _CUBICS * masses[:, np.newaxis]
    return np.bincount(nodes.ravel(), shares.ravel(), minlength=size)[:size]


def _add_atoms(
    sums: np.ndarray, chances: np.ndarray, values: np.ndarray, masses: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Every sum plus every value that stays within the level, merged, heaviest first."""
    sums, chances = np.add.outer(sums, values).ravel(), np.outer(chances, masses).ravel()
    within = sums <= level * TIE
    sums, chances = sums[within], chances[within]
    if len(sums) > 1:
        keys = np.rint(sums / level * 1e13)
        _, distinct, group = np.unique(keys, return_index=True, return_inverse=True)
        chances = np.bincount(group, chances)
        order = np.argsort(-chances)
        sums, chances = sums[distinct[order]], chances[order]
    return sums, chances


def _common_span(values: np.ndarray) -> float | None:
    """The largest number of which all the values are multiples, unless it is tiny."""
    if not values.any():
        return None
    points = 1
    while True:
        multiples = values / values[-1] * points
        between = multiples[np.abs(multiples - np.rint(multiples)) > 4e-15 * points]
        if not len(between):
            return float(values[-1] / points)
        factor = Fraction(between[0]).limit_denominator(_MAX_LATTICE_POINTS // points).denominator
        if factor == 1:
            return None
        points *= factor
