"""The HJB solver with 100 treaties, beside a plain NumPy march over 5,000 surplus levels."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats
from timing import best_time

import ruinbook as rb

LIGHT = rb.RiskModel(stats.expon(), claim_rate=1, premium_rate=1.5)
HEAVY = rb.RiskModel(stats.lomax(3, scale=2), claim_rate=1, premium_rate=1.5)
SHARES = [rb.Treaty(share=k) for k in np.linspace(0.2, 1, 100)]
RETENTIONS = [rb.Treaty(), *(rb.Treaty(retention=m) for m in np.geomspace(0.3, 5, 99))]
LOADING, LEVELS, STEP = 0.7, 5000, 0.01
CAPITALS = np.arange(11)


def numpy_march(model: rb.RiskModel, treaties: list[rb.Treaty]) -> np.ndarray:
    """The method of the chapter on control: one uniform grid, whose end stands for infinity."""
    nets = [model.reinsure(treaty, LOADING) for treaty in treaties]
    middles = (np.arange(LEVELS) + 0.5) * STEP
    ratios = np.array([[net.claim_rate / net.premium_rate] for net in nets])
    tails = ratios * [net.claims.sf(middles) for net in nets]
    areas = ratios * [np.diff(net.claims.limited_mean(middles), prepend=0) for net in nets]
    slope = np.zeros(LEVELS)
    for i in range(LEVELS):
        loss = tails[:, i] + areas[:, 1 : i + 1] @ slope[:i][::-1].copy()
        slope[i] = np.min(loss / (1 - areas[:, 0]))
    survival = np.cumsum([1, *(STEP * slope)])
    return 1 - survival[CAPITALS * round(1 / STEP)] / survival[-1]


def main() -> None:
    cases = {
        "exponential, shares": (LIGHT, SHARES),
        "exponential, retentions": (LIGHT, RETENTIONS),
        "Pareto, shares": (HEAVY, SHARES),
        "Pareto, retentions": (HEAVY, RETENTIONS),
        "Pareto, retentions, diffusion": (replace(HEAVY, volatility=1), RETENTIONS),
    }
    print(f"{'100 treaties':30}{'levels':>8}{'seconds':>9}{'error':>9}   NumPy: time, gap")
    for name, (model, treaties) in cases.items():
        solve = partial(rb.optimal_feedback, model, treaties, LOADING)
        seconds, psi = best_time(solve, 3), solve().ruin_probability(CAPITALS)
        line = f"{name:30}{psi.method.split()[3]:>8}{seconds:9.2f}{psi.error.max():9.0e}"
        if model.volatility == 0:
            plain = partial(numpy_march, model, treaties)
            gap = np.abs(plain() - psi.value).max()
            line += f"   x{best_time(plain, 1) / seconds:.1f}, {gap:.0e}"
        print(line)


if __name__ == "__main__":
    main()
