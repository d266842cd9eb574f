"""The most an insurer may retain while its probability of ruin stays within a target."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize

from ruinbook import checks
from ruinbook.estimate import Estimate
from ruinbook.model.treaty import Treaty
from ruinbook.numerics.first_passage import TIE
from ruinbook.numerics.panels import Array
from ruinbook.ruin.periodic import PeriodicModel

_SCAN_POINTS = 20
_MOST_BOUNDS = 200
_HEAVY_ATOM = 0.01
_RESOLUTION = 1e-9  # relative to the retention
_EXACT = 2e-9  # the most that rounding adds to a probability


class UnreachableTargetError(ValueError):
    """No choice meets the target; the best of them has ``lowest_probability``.

    :func:`max_retention` also gives that choice, as ``retention``.
    """

    retention: float
    lowest_probability: Estimate


def max_retention(
    claims: Any,
    capital: float,
    periods: int,
    target: float,
    loading: float,
    reinsurer_loading: float | None = None,
    form: str = "quota-share",
    lower_limit: float = 0.0,
) -> Estimate:
    r"""The largest share or retention with :math:`\psi(u, N) \le \varepsilon`.

    One claim arrives in each period, as in :func:`periodic_ruin_probability`. Under quota share
    with :math:`u \ge N (\theta_R - \theta) \mu`, ruin rises with the share and there is a single
    crossing to find. Otherwise ruin may fall, rise and jump. The search then works down from no
    reinsurance and looks into every dip and beside every jump. If a claim amount has a chance
    above 1%, ruin moves in large steps, and a lower bound on it then rules out the higher
    retentions; any that it cannot rule out are within the error. A hundred periods take about a
    second, or 10 to 100 times as long with such amounts.

    Parameters
    ----------
    claims, capital, periods
        As in :func:`periodic_ruin_probability`, with one capital.
    target
        The highest acceptable probability of ruin :math:`\varepsilon`, at least 1e-8 unless the
        claims are ``stats.expon`` under quota share.
    loading, reinsurer_loading
        :math:`\theta` and :math:`\theta_R`, which is :math:`\theta` by default.
    form
        ``"quota-share"`` to keep :math:`kX`, or ``"excess-of-loss"`` to keep :math:`\min(X, M)`.
    lower_limit
        The least share or retention allowed. Keeping nothing is never allowed, nor is a treaty
        that costs more than the premium.

    Returns
    -------
    Estimate
        :math:`k` or :math:`M`. It is 1 or infinity if no reinsurance is needed.

    Raises
    ------
    UnreachableTargetError
        If no retention meets the target. It gives the lowest probability that can be reached.

    Examples
    --------
    >>> from scipy import stats
    >>> share = max_retention(stats.expon(), capital=2, periods=5, target=0.05, loading=0.1)
    >>> f"{share:.6f}"
    '0.479059'
    """
    checks.number("loading", loading, above=-1)
    model = PeriodicModel(claims, periods, loading, reinsurer_loading)
    by_share = checks.choice("form", form, ["quota-share", "excess-of-loss"]) == "quota-share"
    target = checks.probability("target", target)
    if not (by_share and model.exponential):
        checks.number("target", target, at_least=1e-8)
    lower_limit = checks.number(
        "lower_limit", lower_limit, at_least=0, at_most=1 if by_share else None
    )
    search = _Search(model, checks.number("capital", capital, at_least=0), target, by_share)
    if search.excess(search.whole) <= 0:
        return Estimate(search.whole, 0.0, "no reinsurance is needed")
    return search.highest(search.nodes(lower_limit))


class _Search:
    """Ruin as a function of the share or retention, with every value tried so far."""

    def __init__(self, model: PeriodicModel, capital: float, target: float, by_share: bool) -> None:
        self.model, self.capital, self.target, self.by_share = model, capital, target, by_share
        self.whole = 1.0 if by_share else math.inf
        self.atoms = np.empty(0) if model.exponential else model.claims.atoms[1]
        # With atoms the recursion converges slowly, and each further digit is dear.
        wanted = min(1e-4, 1e-3 * target) if len(self.atoms) else min(1e-6, 1e-4 * target)
        self.tol = max(wanted, 1e-12 * (model.periods + 10))
        self.tried: dict[float, Estimate] = {}
        nothing_kept = capital + model.periods * model.net_premium(Treaty(share=0))
        self.monotone = by_share and nothing_kept >= -1e-13 * model.periods * model.premium
        self.stepwise = self.atoms.max(initial=0.0) > _HEAVY_ATOM and not self.monotone
        self.bounds_left = _MOST_BOUNDS

    def treaty(self, retention: float) -> Treaty:
        return Treaty(share=retention) if self.by_share else Treaty(retention=retention)

    def premium(self, retention: float) -> float:
        return self.model.net_premium(self.treaty(retention))

    def funds(self, retention: float) -> Array:
        return self.capital + self.model.income(self.treaty(retention))

    def ruin(self, retention: float) -> Estimate:
        if retention not in self.tried:
            treaty, funds = self.treaty(retention), self.funds(retention)
            self.tried[retention] = self.model.ruin(treaty, funds, self.tol, self.target)
        return self.tried[retention]

    def excess(self, retention: float) -> float:
        return float(self.ruin(retention).value - self.target * TIE)

    def nodes(self, lower_limit: float) -> list[float]:
        """Where to look first, from the top down."""
        model = self.model
        unit = 1.0 if self.by_share else model.mean
        # A claim above all the capital and premiums ruins us, so a higher retention is no use.
        top = 1.0 if self.by_share else min(self.funds(math.inf)[-1], model.claims.upper)
        bottom = max(lower_limit, 1e-9 * min(unit, self.capital / model.mean * unit or unit))
        if self.premium(bottom) < 0:
            enough = top
            while self.premium(enough) < 0:
                enough *= 2
            bottom = optimize.brentq(self.premium, bottom, enough, xtol=1e-300)
        if self.monotone or bottom >= top:
            return [max(top, bottom), bottom]
        scan = np.geomspace(np.clip(unit / 100, bottom, top), top, _SCAN_POINTS)
        nodes = np.union1d(scan.clip(bottom, top), bottom)
        return sorted({*nodes, *([] if self.by_share else self.beside_jumps(nodes))}, reverse=True)

    def beside_jumps(self, nodes: Array) -> Iterator[float]:
        """The retentions at which n capped claims in a row use up the funds exactly."""
        claims, loss = self.model.claims, np.array([m - self.premium(m) for m in nodes])
        for n in range(1, self.model.periods + 1):
            for i in np.flatnonzero(np.diff(n * loss > self.capital)):
                if claims.sf(nodes[i] * (1 - _RESOLUTION)) ** n > 1e-3 * self.target:
                    yield optimize.brentq(
                        lambda m, n=n: n * (m - self.premium(m)) - self.capital,
                        *nodes[i : i + 2],
                        xtol=1e-300,
                    )

    def highest(self, nodes: list[float]) -> Estimate:
        count = next((i for i, x in enumerate(nodes) if self.excess(x) <= 0), len(nodes))
        self.look_into_dips(nodes[: count + 1])
        doubt = self.rule_out(nodes[0], nodes[-1]) if self.stepwise else 0.0
        if (low := self.best()) is None:
            raise self.unreachable(nodes)
        if (high := min((x for x in self.tried if low < x < math.inf), default=low)) > low:
            optimize.brentq(self.miss, low, high, xtol=1e-300, rtol=_RESOLUTION, maxiter=500)
        best = self.best() or low

        # Step outwards until neither the error in ruin nor a small step in it can hide the side.
        gap = best * max(_RESOLUTION, self.ruin(best).error / self.target)
        for side, margin in ((-1, -1e-9 * self.target), (1, self.small_step(best))):
            while nodes[-1] < (x := best + side * gap) < nodes[0]:
                if side * self.excess(x) > self.ruin(x).error + margin:
                    break
                gap *= 4
        return Estimate(best, max(gap, doubt - best), f"search on the {self.ruin(best).method}")

    def small_step(self, retention: float) -> float:
        """About the most that light atoms can make ruin drop at once, near this retention."""
        if self.monotone or self.stepwise or not len(self.atoms):
            return 0.0
        claims, atom = self.model.claims, self.atoms.max()
        worst = self.treaty(retention).retained(claims.upper) - self.premium(retention)
        fewest = self.capital // worst + 1 if worst > 0 else 1  # claims that can cause ruin
        likeliest = atom if self.by_share else max(atom, float(claims.sf(retention)))
        one_path = atom * min(fewest * likeliest ** (fewest - 1), 1)
        # On a lattice, many paths share one total.
        return float(one_path + 2 * self.target * (self.atoms @ self.atoms))

    def miss(self, retention: float) -> float:
        """The excess, or zero if ruin is as close below the target as its error can tell."""
        excess, error = self.excess(retention), self.ruin(retention).error
        # An exact value may rest on the target over a whole range, whose top we want.
        return 0.0 if error > _EXACT and -error <= excess <= 0 else excess

    def best(self) -> float | None:
        return max((x for x in self.tried if self.excess(x) <= 0), default=None)

    def look_into_dips(self, nodes: list[float]) -> None:
        """Minimise ruin round each node below its neighbours, if it may reach the target."""
        values = [self.excess(x) for x in nodes]
        for i, value in enumerate(values if not self.monotone else []):
            near = slice(max(i - 1, 0), i + 2)
            if 0 < value <= 2 * np.ptp(values[near]) and value == min(values[near]):
                bounds = min(nodes[near]), max(nodes[near])
                options = {"xatol": 1e-4 * bounds[1]}
                optimize.minimize_scalar(self.excess, bounds=bounds, options=options)

    def rule_out(self, top: float, bottom: float) -> float:
        """Halve ranges, highest first, until each fails the target; return the highest in doubt."""
        ranges, doubt = [(self.best() or bottom, top)], 0.0
        while ranges and self.bounds_left:
            low, high = ranges.pop()
            middle = (low + high) / 2
            doubtful = high - low <= self.tol * high
            if low != self.best() or self.excess(high) < 10 * self.tol:
                bound = self.lower_bound(low, high)
                if bound.value - bound.error > self.target * TIE:
                    continue
                doubtful |= _EXACT < bound.error > self.target - bound.value
            if doubtful:
                doubt = max(doubt, high)
            elif self.excess(middle) <= 0:
                ranges = [(middle, high)]
            else:
                ranges += pairwise([low, middle, high])
        return max([doubt, *(high for _, high in ranges)])

    def lower_bound(self, low: float, high: float) -> Estimate:
        """On a range, ruin is at least that with the smallest claims and the most funds."""
        self.bounds_left -= 1
        funds = self.funds(high)
        if self.by_share:
            funds = np.maximum(self.funds(low), funds * low / high)
        return self.model.ruin(self.treaty(low), funds, 2 * self.tol, self.target)

    def unreachable(self, nodes: list[float]) -> UnreachableTargetError:
        target, retention = self.target, min(self.tried, key=self.excess)
        # Aim just below the lowest probability so far, until that too proves out of reach.
        for _ in range(5):
            self.target = self.ruin(retention).value - self.tol
            self.tried = {
                x: psi for x, psi in self.tried.items() if self.excess(x) > 10 * psi.error
            }
            self.look_into_dips(nodes)
            if self.stepwise:
                self.rule_out(nodes[0], nodes[-1])
            retention = min([retention, *self.tried], key=self.excess)
            if not self.stepwise or self.excess(retention) > 0:
                break
        lowest = self.model.ruin(self.treaty(retention), self.funds(retention), self.tol)
        name = "share" if self.by_share else "retention"
        unaffordable = self.premium(nodes[-1] * (1 - 1e-6)) < 0
        reason = " (keeping less would cost more than the premium)" if unaffordable else ""
        error = UnreachableTargetError(
            f"no {name} of {nodes[-1]:.6g} or more meets target={target:g}{reason}: the lowest "
            f"probability of ruin that can be reached is {lowest:.6g}, at a {name} of "
            f"{retention:.6g}. Raise the capital or the target"
        )
        error.retention, error.lowest_probability = retention, lowest
        return error
