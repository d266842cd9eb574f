"""Simulation against the cost of drawing its random numbers, and the gain from more threads."""

import math
from functools import partial

import numba
import numpy as np
from scipy import stats
from timing import best_time, peak_memory

import ruinbook as rb

CLAIMS = 10**7
BUFFER = 2**15  # NumPy is quickest when its output stays in the cache

CASES = {
    "exponential": (rb.RiskModel(stats.expon(), claim_rate=10, loading=0.2), 10),
    "exponential, short": (rb.RiskModel(stats.expon(), claim_rate=1, loading=0.2), 1),
    "exponential, diffusion": (rb.RiskModel(stats.expon(), 10, loading=0.2, volatility=1), 10),
    "Pareto": (rb.RiskModel(stats.lomax(3, scale=2), claim_rate=10, loading=0.2), 10),
    "lognormal": (rb.RiskModel(stats.lognorm(1), claim_rate=10, loading=0.2), 10),
    "exponential, no horizon": (rb.RiskModel(stats.expon(), 10, loading=0.2), math.inf),
}


def draw_only(model: rb.RiskModel, horizon: float) -> None:
    """Draw what the simulation draws for each claim, and do nothing with it."""
    generator = np.random.default_rng(1)
    for _ in range(math.ceil(CLAIMS / BUFFER)):
        model.claims.rvs(BUFFER, generator)
        if horizon == math.inf:  # a drop to a record low, and whether it comes
            generator.random(BUFFER)
            continue
        generator.standard_exponential(BUFFER)
        if model.volatility > 0:
            generator.standard_normal(BUFFER)
            generator.standard_exponential(BUFFER)


def main() -> None:
    threads = numba.get_num_threads()
    print(f"{CLAIMS:.0e} claims; the aim is one thread within twice the cost of drawing")
    print(f"{'':24}{'drawing':>9}{'1 thread':>10}{'ratio':>7}", end="")
    print(f"{f'{threads} threads':>11}{'gain':>6}{'memory':>9}")
    for name, (model, horizon) in CASES.items():
        draws = model.claim_rate * horizon if horizon < math.inf else 1 / model.loading
        paths = round(CLAIMS / (draws + 1))
        simulate = partial(rb.simulate_ruin, model, [0, 5, 10], horizon, paths, rng=1)
        drawing = best_time(partial(draw_only, model, horizon))
        numba.set_num_threads(1)
        alone = best_time(simulate)
        numba.set_num_threads(threads)
        together = best_time(simulate)
        print(
            f"{name:24}{drawing:8.3f}s{alone:9.3f}s{alone / drawing:7.2f}{together:10.3f}s"
            f"{alone / together:6.2f}{peak_memory(simulate) / 1e6:6.1f} MB"
        )


if __name__ == "__main__":
    main()
