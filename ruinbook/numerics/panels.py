"""Integration of a function over panels on each of which it is nearly a polynomial."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], Array]

EPSILON = float(np.finfo(float).eps)


def unit_gauss(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


PANEL_NODES, PANEL_WEIGHTS = unit_gauss(20)
CELL_NODES, CELL_WEIGHTS = unit_gauss(12)

# Column j: the Legendre series of the polynomial that is 1 at cell node j and 0 at the others.
_LAGRANGE = np.linalg.inv(legendre.legvander(2 * CELL_NODES - 1, len(CELL_NODES) - 1))
_BARYCENTRIC = _LAGRANGE[-1]
_LAGRANGE_INTEGRAL = legendre.legint(_LAGRANGE, lbnd=-1, scl=0.5)

# The probes include both ends of a panel, so that a kink cannot hide beside an edge.
_PROBES = (chebyshev.chebpts2(25) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _PROBES - 1, 24))
_LAST_TERMS = _TO_SERIES[-3:]
_PROBE_WEIGHTS = 1 / (1 - np.arange(0, 25, 2) ** 2) @ _TO_SERIES[::2]  # Clenshaw-Curtis
_MOST_ROUGH_PANELS = 4000


class Panels(NamedTuple):
    """Edges, the integrals between them, and an estimate of the error left in their sum."""

    edges: Array
    areas: Array
    unresolved: float


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights, one row for each panel between consecutive ``edges``."""
    widths = (edges[1:] - edges[:-1])[:, None]
    return edges[:-1, None] + widths * PANEL_NODES, widths * PANEL_WEIGHTS


def cell_basis(t: Array) -> Array:
    """The Lagrange polynomials of the cell nodes at ``t`` in [0, 1], a row for each point."""
    terms = _BARYCENTRIC[:, None] * _inverse_gaps(t)
    terms *= 1 / terms.sum(axis=0)
    return terms.T


def _inverse_gaps(t: Array) -> Array:
    gaps = t - CELL_NODES[:, None]  # NumPy is quickest with the long axis last
    gaps += 1e-30  # t may be a node itself
    return np.divide(1.0, gaps, out=gaps)


def cell_basis_integral(t: Array) -> Array:
    """The integrals of :func:`cell_basis` from 0 to ``t``."""
    return np.dot(legendre.legvander(2 * t - 1, len(CELL_NODES)), _LAGRANGE_INTEGRAL)


def cell_rule(function: Function, edges: Array, starts: Array, widths: Array) -> Array:
    """Weights at each cell's nodes for the mean of a polynomial times ``function`` over it.

    ``function`` is smooth between ``edges``. Plain Gauss weights do unless a cell holds an edge
    or fills much of its panel. Such a cell is integrated piece by piece.
    """
    edges = np.concatenate([edges, [np.inf]])
    panel, ends = edges.searchsorted(starts, side="right"), starts + widths
    rough = (edges[panel] < np.maximum(ends, edges[panel - 1] + 4 * widths)).nonzero()[0]
    counts = edges.searchsorted(ends[rough]) - panel[rough] + 1
    firsts = counts.cumsum() - counts
    cell = rough.repeat(counts)
    piece = panel[cell] + np.arange(len(cell)) - firsts.repeat(counts)
    start, width = starts[cell], widths[cell]
    low = np.maximum((edges[piece - 1] - start) / width, 0)
    length = np.minimum((edges[piece] - start) / width, 1) - low
    t = low + length * PANEL_NODES[:, None]
    nodes = starts + widths * CELL_NODES[:, None]
    values = function(np.concatenate([nodes, start + width * t], axis=None))
    weights = values[: nodes.size].reshape(nodes.shape).T * CELL_WEIGHTS
    if rough.size:
        masses = values[nodes.size :] * (length * PANEL_WEIGHTS[:, None]).ravel()
        # The sums of masses times cell_basis, without forming it.
        terms = _inverse_gaps(t.ravel())
        masses /= _BARYCENTRIC @ terms
        sums = np.einsum("jpc,pc->jc", terms.reshape(-1, *t.shape), masses.reshape(t.shape))
        weights[rough] = np.add.reduceat(sums, firsts, axis=1).T * _BARYCENTRIC
    return weights


def refine(function: Function, edges: Array, scale: float) -> Panels:
    """Split panels until ``function``, which is not negative, is a polynomial on each.

    The test is relative to the function's size on the panel, so far tails keep their digits.
    ``scale`` is a length below which detail matters only in proportion to its width.
    """
    lows, highs = edges[:-1], edges[1:]
    finished: list[list[Array]] = []
    while True:
        widths = highs - lows
        values = function(lows + widths * _PROBES[:, None])
        roughness = np.abs(_LAST_TERMS @ values).max(axis=0)
        size = values.max(axis=0)
        # Rounding x moves the value by about eps * x * slope, which no split can cure.
        noise = 8 * EPSILON * (highs / widths) * (size - values.min(axis=0))
        # A value of exp(-z) is only as good as z, so far tails get more room.
        room = 2e-13 * (1 + np.abs(np.log(size + 1e-300)))
        allowed = size * (room + 1e-17 * (highs + scale) / widths) + noise + 1e-300
        rough = (roughness > allowed) & (widths > 64 * EPSILON * highs)
        areas = _PROBE_WEIGHTS @ values * widths
        if (count := np.count_nonzero(rough)) == 0 and not finished:
            return Panels(edges, areas, 0.0)
        if not 0 < count <= _MOST_ROUGH_PANELS:
            lows, areas = np.hstack([*finished, [lows, areas]])
            starts, panel = np.unique(lows, return_inverse=True)
            areas = np.bincount(panel, areas).astype(float)
            unresolved = float(roughness[rough] @ widths[rough])
            return Panels(np.append(starts, edges[-1]), areas, unresolved)
        finished.append([lows[~rough], areas[~rough]])
        cuts = np.linspace(lows[rough], highs[rough], 5, axis=1)
        lows, highs = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()


class Antiderivative:
    """Integrals of ``function`` below and above any point, each summed from its own end."""

    def __init__(self, function: Function, edges: Array, areas: Array | None = None) -> None:
        self._function, self._edges = function, edges
        if areas is None:
            areas = self._integral(edges[:-1], edges[1:])
        self._below, self._above = np.zeros((2, len(edges)))
        self._below[1:], self._above[-2::-1] = areas.cumsum(), areas[::-1].cumsum()
        self.total = float(self._above[0])

    def below(self, x: ArrayLike) -> Array:
        """The integral from the first edge to ``x``."""
        x = np.minimum(np.maximum(x, self._edges[0]), self._edges[-1])
        edge = np.searchsorted(self._edges, x, side="right") - 1
        return self._below[edge] + self._integral(self._edges[edge], x)

    def above(self, x: ArrayLike) -> Array:
        """The integral from ``x`` to the last edge."""
        x = np.minimum(np.maximum(x, self._edges[0]), self._edges[-1])
        edge = np.searchsorted(self._edges, x)
        return self._above[edge] + self._integral(x, self._edges[edge])

    def _integral(self, low: Array, high: Array) -> Array:
        starts, widths = low.ravel(), (high - low).ravel()
        result = np.empty(len(widths))
        for first in range(0, len(widths), 50_000):  # in blocks, to bound the memory
            block = slice(first, first + 50_000)
            nodes = starts[block, None] + widths[block, None] * PANEL_NODES
            result[block] = self._function(nodes) @ PANEL_WEIGHTS * widths[block]
        return result.reshape(low.shape)
