"""The sum of two independent claims, which a common shock brings."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ruinbook.model.claims import Claims
from ruinbook.model.discrete import Discrete
from ruinbook.model.mixture import Mixture
from ruinbook.numerics.panels import EPSILON, Array, refine, unit_gauss
from ruinbook.numerics.tabulate import NODES, TO_SERIES, Table

MOST_PAIRS = 25_000_000
_MOST_TAIL_VALUES = 200_000_000
_FEWEST_PANELS = 200


def _stieltjes_form() -> Array:
    """The matrix with ``g @ form @ f`` the integral of ``g df``, both given at a panel's nodes."""
    t, weights = unit_gauss(len(NODES))
    values = chebyshev.chebval(2 * t - 1, TO_SERIES.T)
    slopes = chebyshev.chebval(2 * t - 1, chebyshev.chebder(TO_SERIES.T, scl=2))
    return (values * weights) @ slopes.T


_STIELTJES = _stieltjes_form()


def add_claims(first: Claims, second: Claims) -> Claims:
    """The distribution of the sum of two independent claims.

    Examples
    --------
    >>> from ruinbook import Empirical
    >>> add_claims(Empirical([1, 2]), Empirical([1, 2])).atoms
    (array([2., 3., 4.]), array([0.25, 0.5 , 0.25]))
    """
    if first.upper == 0 or second.upper == 0:
        return first if second.upper == 0 else second
    for one, other in ((first, second), (second, first)):
        if isinstance(one, Mixture):
            return Mixture([add_claims(part, other) for part in one.components], one.weights)
    if all(isinstance(part, Discrete) and part.decay_rate > 0 for part in (first, second)):
        return Discrete(*_pairs(first, second))
    return ClaimSum(first, second)


def _pairs(first: Claims, second: Claims) -> tuple[Array, Array]:
    (x, p), (y, q) = first.atoms, second.atoms
    if len(x) * len(y) > MOST_PAIRS:
        raise ValueError(
            f"claims with {len(x):,} and {len(y):,} distinct amounts make more than "
            f"{MOST_PAIRS:,} pairs; round the amounts to three significant digits"
        )
    return np.add.outer(x, y).ravel(), np.outer(p, q).ravel()


def _tail_of_atoms(values: Array, masses: Array, x: Array) -> Array:
    above = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    return above[np.searchsorted(values, x, side="right")]


def _spread_tail(claims: Claims, x: Array) -> Array:
    """The chance that a claim exceeds ``x`` and is no atom: a continuous function."""
    if not len(claims.atoms[0]):
        return claims.sf(x)
    return np.maximum(claims.sf(x) - _tail_of_atoms(*claims.atoms, x), 0.0)


class ClaimSum(Claims):
    """The sum :math:`X + Y` of independent claims, of which at least one is not discrete.

    Its atoms are exact. The rest of its tail is a convolution, tabulated once.
    """

    def __init__(self, first: Claims, second: Claims) -> None:
        self._parts = first, second
        self.upper = first.upper + second.upper
        self.tail_index = min(first.tail_index, second.tail_index)
        values, masses = _pairs(first, second)
        values, group = np.unique(values, return_inverse=True)
        self._atoms = values, np.bincount(group, masses).astype(float)
        self._both_spread = not any(isinstance(part, Discrete) for part in self._parts)
        self._cost = sum(len(part.atoms[0]) for part in self._parts) + 1
        if self._both_spread:
            self._cost += len(NODES) * (len(first.edges) + len(second.edges))
        most_panels = _MOST_TAIL_VALUES // (len(NODES) * self._cost)
        if most_panels < _FEWEST_PANELS:
            raise ValueError(
                f"claims {first!r} and {second!r} have too many distinct amounts to be added; "
                "round the amounts to three significant digits"
            )
        self._table = Table(
            self._convolve, self._first_edges(most_panels), most_panels, self._noise
        )
        edges = refine(self._table, self._table.edges, self.mean()).edges
        self.edges = np.union1d(edges, values)
        self.accuracy = first.accuracy + second.accuracy + self._table.error / self.mean()

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._atoms

    @property
    def decay_rate(self) -> float:
        return min(part.decay_rate for part in self._parts)

    def sf(self, x: ArrayLike) -> Array:
        x, end = np.asarray(x, dtype=float), self._table.edges[-1]
        beyond = (end / np.maximum(x, end)) ** self.tail_index
        tail = self._table(x) * beyond * (x < self.upper) + _tail_of_atoms(*self._atoms, x)
        return np.minimum(tail, 1.0)

    def rvs(self, size: int, random_state: Any = None) -> Array:
        generator = np.random.default_rng(random_state)
        return self._parts[0].rvs(size, generator) + self._parts[1].rvs(size, generator)

    def mean(self) -> float:
        return sum(part.mean() for part in self._parts)

    def moment(self, order: int) -> float:
        x, y = ([1.0, *map(part.moment, range(1, order + 1))] for part in self._parts)
        return sum(math.comb(order, k) * x[k] * y[order - k] for k in range(order + 1))

    def exponential_integral(self, rate: float) -> float:
        x, y = (part.exponential_integral(rate) for part in self._parts)
        return math.inf if math.inf in (x, y) else x + y + rate * x * y

    def _first_edges(self, most_panels: int) -> Array:
        """Octaves to the end of the tail, and the kinks that we can foresee and afford."""
        end = sum(part.edges[-1] for part in self._parts)
        octaves = np.ldexp(self.mean(), np.arange(max(math.ceil(math.log2(end / self.mean())), 0)))
        corners = (np.append(part.atoms[0], [0, part.upper]) for part in self._parts)
        kinks = np.unique(np.minimum(np.add.outer(*corners), end))
        kinks = kinks if len(kinks) < 0.7 * most_panels else kinks[:1]
        return np.unique(np.concatenate([kinks, octaves[octaves < end], [end]]))

    def _noise(self, z: Array) -> Array:
        """The rounding left by taking the atoms out of the parts' tails."""
        return 4 * EPSILON * _tail_of_atoms(*self._atoms, z)

    def _convolve(self, points: Array) -> Array:
        """The chance that the sum exceeds each point and is no atom."""
        tail = np.zeros(points.size)
        block = max(500_000 // self._cost, 1)  # to bound the memory
        for start in range(0, points.size, block):
            z, part = points.ravel()[start : start + block], tail[start : start + block]
            for one, other in (self._parts, self._parts[::-1]):
                if not isinstance(other, Discrete):
                    values, masses = one.atoms
                    part += _spread_tail(other, z[:, None] - values) @ masses
                if self._both_spread:
                    part += _smaller_half(one, other, z)
            if self._both_spread:
                part += _spread_tail(one, z / 2) * _spread_tail(other, z / 2)
        return tail.reshape(points.shape)

    def __repr__(self) -> str:
        return "({!r} + {!r})".format(*self._parts)


def _smaller_half(one: Claims, other: Claims, z: Array) -> Array:
    """:math:`P(X \\le z/2, X + Y > z)` without atoms, integrating over the distribution of X.

    Each claim is integrated only where it is the smaller, so that ``z - x`` loses no digits
    and a density that is unbounded at 0 meets a smooth partner.
    """
    reach = float(z.max())
    own, others = one._edges_up_to(reach), other._edges_up_to(reach)
    cuts = np.hstack([np.tile(own, (len(z), 1)), z[:, None] - others])
    if one.upper == one.tail_index == math.inf:
        # A steep fall times a steep rise loses digits, unless the panel is short.
        cuts = np.hstack([cuts, z[:, None] * np.arange(1, 48) / 96])
    cuts = np.sort(np.clip(cuts, 0, np.minimum(z / 2, one.upper)[:, None]), axis=1)
    widths = np.diff(cuts, axis=1)
    row, place = np.nonzero(widths)
    x = cuts[row, place, None] + widths[row, place, None] * NODES
    own_tail = _spread_tail(one, x)
    fallen = own_tail[:, -1:] - own_tail
    pieces = np.sum((_spread_tail(other, z[row, None] - x) @ _STIELTJES) * fallen, axis=1)
    return np.bincount(row, pieces, len(z)).astype(float)
