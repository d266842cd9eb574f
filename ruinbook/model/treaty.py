"""Reinsurance treaties that act on each claim."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinbook import checks
from ruinbook.model.claims import Claims
from ruinbook.model.discrete import Empirical
from ruinbook.model.mixture import as_claims
from ruinbook.numerics.panels import Array


@dataclass(frozen=True)
class Treaty:
    """A treaty under which the insurer keeps :math:`\\min(kX, M)` of each claim :math:`X`.

    Parameters
    ----------
    share
        The share :math:`k` kept under quota share, from 0 to 1.
    retention
        The most, :math:`M`, that the insurer pays of one claim under excess of loss.

    Examples
    --------
    >>> Treaty(share=0.8, retention=10).retained([5, 20])
    array([ 4., 10.])
    """

    share: float = 1.0
    retention: float = math.inf

    def __post_init__(self) -> None:
        share = checks.number("share", self.share, at_least=0, at_most=1)
        retention = checks.number("retention", self.retention, at_least=0, infinite=True)
        object.__setattr__(self, "share", share)
        object.__setattr__(self, "retention", retention)

    def retained(self, amounts: ArrayLike) -> Array:
        """What the insurer pays of claims of these amounts."""
        return np.minimum(self.share * checks.amounts("amounts", amounts), self.retention)

    def retained_claims(self, claims: Any) -> Claims:
        """The distribution of what the insurer pays of a claim."""
        claims = as_claims(claims)
        if self.share == 0 or self.retention == 0:
            return Empirical([0.0])
        if self.share == 1 and self.retention >= claims.upper:
            return claims
        return claims.retained(self.share, self.retention)

    def ceded_mean(self, claims: Any) -> float:
        """What the reinsurer expects to pay of a claim."""
        claims = as_claims(claims)
        ceded = (1 - self.share) * claims.mean() if self.share < 1 else 0.0
        if self.share > 0 and self.retention < math.inf:
            ceded += self.share * float(claims.stop_loss(self.retention / self.share))
        return ceded
