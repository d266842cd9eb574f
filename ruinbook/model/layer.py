"""A layer of cover: excess of loss with a limit on what the reinsurer pays."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinbook import checks
from ruinbook.model.claims import Claims
from ruinbook.model.discrete import Discrete
from ruinbook.model.mixture import Mixture, as_claims
from ruinbook.numerics.panels import Array


@dataclass(frozen=True)
class Layer:
    """A treaty that cedes :math:`\\min((X - M)^+, L)` of each claim :math:`X`.

    :class:`CommonShockModel` takes it in place of a :class:`Treaty`.

    Parameters
    ----------
    retention, limit
        The point :math:`M` at which the cover starts, and the most, :math:`L`, that it pays.

    Examples
    --------
    >>> Layer(retention=2, limit=3).retained([1, 4, 9])
    array([1., 2., 6.])
    """

    retention: float
    limit: float

    def __post_init__(self) -> None:
        for name in ("retention", "limit"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), at_least=0))

    def retained(self, amounts: ArrayLike) -> Array:
        """What the insurer pays of claims of these amounts."""
        amounts = checks.amounts("amounts", amounts)
        return np.maximum(np.minimum(amounts, self.retention), amounts - self.limit)

    def retained_claims(self, claims: Any) -> Claims:
        """The distribution of what the insurer pays of a claim."""
        claims = as_claims(claims)
        if isinstance(claims, Mixture):
            return Mixture(map(self.retained_claims, claims.components), claims.weights)
        if isinstance(claims, Discrete) and claims.decay_rate > 0:
            return Discrete(self.retained(claims.atoms[0]), claims.atoms[1])
        return _OutsideLayer(claims, self)


class _OutsideLayer(Claims):
    def __init__(self, gross: Claims, layer: Layer) -> None:
        self._gross, self._layer = gross, layer
        self.upper = float(layer.retained(gross.upper))
        self.tail_index, self.accuracy = gross.tail_index, gross.accuracy
        # Far enough for the shift by the limit to leave a power tail pure.
        end = min(gross.upper, (layer.retention + layer.limit) * 2.0**60)
        edges = gross._edges_up_to(end) if gross.tail_index < math.inf else gross.edges
        self.edges = np.union1d(layer.retained(edges), min(layer.retention, self.upper))

    def sf(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        shifted = np.where(x < self._layer.retention, x, x + self._layer.limit)
        return self._gross.sf(shifted) * (x < self.upper)

    def rvs(self, size: int, random_state: Any = None) -> Array:
        return self._layer.retained(self._gross.rvs(size, random_state))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        start, end = self._layer.retention, self._layer.retention + self._layer.limit
        values, masses = self._gross.atoms
        inside = (values > start) & (values <= end)
        kept = np.append(self._layer.retained(values[~inside]), start)
        values, group = np.unique(kept, return_inverse=True)
        covered = self._gross.sf(start) - self._gross.sf(end)
        masses = np.bincount(group, np.append(masses[~inside], covered)).astype(float)
        return values[masses > 0], masses[masses > 0]

    @property
    def decay_rate(self) -> float:
        return self._gross.decay_rate

    def __repr__(self) -> str:
        return f"{self._gross!r} outside {self._layer}"
