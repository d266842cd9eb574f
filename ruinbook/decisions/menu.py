"""A list of treaties on offer, priced and cut down to those that the premium can pay for."""

import math
import reprlib
from collections.abc import Iterable
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ruinbook import checks
from ruinbook.model.risk_model import RiskModel
from ruinbook.model.treaty import Treaty

MOST_TREATIES = 5000


def affordable(
    model: RiskModel, treaties: Iterable[Treaty], loading: ArrayLike, most: int = MOST_TREATIES
) -> dict[Treaty, RiskModel]:
    """The model net of each treaty that the premium can pay for, at one loading or one each."""
    prices = _priced(treaties, loading, most)
    premiums = {treaty: model.net_premium(treaty, price) for treaty, price in prices.items()}
    nets = {t: model.reinsure(t, prices[t]) for t, premium in premiums.items() if premium >= 0}
    if not nets:
        cheapest = max(premiums, key=premiums.__getitem__)
        raise ValueError(
            f"no treaty is admissible: at reinsurer_loading={prices[cheapest]:g} even the "
            f"cheapest, {cheapest}, costs more than the premium rate "
            f"({model.premium_rate - premiums[cheapest]:g} against {model.premium_rate:g}); "
            "offer a larger share or retention, or Treaty()"
        )
    return nets


def _priced(treaties: Iterable[Treaty], loading: ArrayLike, most: int) -> dict[Treaty, float]:
    """The lowest loading at which each treaty is offered."""
    offered = list(islice(treaties, most + 1)) if isinstance(treaties, Iterable) else []
    if not 0 < len(offered) <= most or not all(isinstance(t, Treaty) for t in offered):
        raise ValueError(
            f"treaties must be a list of 1 to {most:,} Treaty objects, such as "
            f"[Treaty(), Treaty(share=0.5)], not {reprlib.repr(treaties)}"
        )
    loadings = checks.amounts("reinsurer_loading", loading)
    if loadings.shape not in [(), (len(offered),)]:
        raise ValueError(
            f"reinsurer_loading must be one number or one for each of the {len(offered)} "
            f"treaties, not {reprlib.repr(loading)}"
        )
    prices: dict[Treaty, float] = {}
    for treaty, price in zip(offered, np.broadcast_to(loadings, len(offered)), strict=True):
        price = checks.number("reinsurer_loading", price, above=-1)
        prices[treaty] = min(price, prices.get(treaty, math.inf))
    return prices
