"""Random models with a horizon against independent references.

`SWEEP_MODELS=400 pytest -s` runs a longer sweep and prints how tight the errors are.
"""

import os

import exact_horizon as exact
import numpy as np
import pytest

import ruinbook as rb

MODELS = int(os.environ.get("SWEEP_MODELS", 16))


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_rates(rng, mean, diffusion):
    rate = spread(rng, 1e-2, 1e3)
    loading = rng.choice([0, -spread(rng, 1e-2, 0.95), spread(rng, 1e-3, 100), rng.random()])
    volatility = mean * rate**0.5 * spread(rng, 1e-6, 100) * diffusion
    return rate, rate * mean * (1 + loading), volatility


def smooth_case(rng):
    unit, weight = spread(rng, 1e-3, 1e7), rng.choice([rng.random(), 0.999])
    first = (weight, int(rng.integers(1, 3)), unit)
    law = exact.ErlangMixture(first, (1 - weight, 1, unit * spread(rng, 0.1, 1e3)))
    rate, premium, volatility = rates = random_rates(rng, law.mean, rng.integers(2))
    horizon = spread(rng, 1e-4, 1e5) / rate
    drift, deviation = premium - rate * law.mean, np.hypot(volatility, law.mean * rate**0.5)
    swing = deviation * horizon**0.5
    usual = max(law.mean, min(swing, deviation**2 / drift) if drift > 0 else swing)
    capital = max(-drift, 0) * horizon * rng.integers(2) + usual * spread(rng, 1e-2, 6)
    terms = 24 + int(3 * min(abs(drift) * horizon, capital) / swing)
    return law, rates, capital, horizon, terms


def model_of(law, rates):
    return rb.RiskModel(law.claims, rates[0], rates[1], volatility=rates[2])


def smooth(rng):
    law, rates, capital, horizon, terms = smooth_case(rng)
    found = rb.ruin_probability(model_of(law, rates), capital, horizon)
    return found, law.ruin(rates, capital, horizon, terms=terms), 1e-15


def under_a_barrier(rng):
    law, rates, capital, horizon, terms = smooth_case(rng)
    barrier = capital * rng.choice([1, spread(rng, 1, 20)])
    found = rb.barrier_ruin_probability(model_of(law, rates), capital, barrier, horizon)
    return found, law.ruin(rates, capital, horizon, barrier, terms), 1e-15


def rough(rng):
    """Atoms, retentions, and densities with spikes, often with a capital or horizon on a kink."""
    unit = spread(rng, 1e-3, 1e7)
    kink = unit * spread(rng, 0.2, 4)
    law, most_claims = [
        (exact.gamma(spread(rng, 0.05, 1), unit), 100),
        (exact.capped_exponential(unit, kink), 4),
        (exact.losses(kink), 2000),
        (exact.losses(kink, unit), 10),
        (exact.losses(kink, unit, unit * spread(rng, 0.5, 3)), 3),
        (exact.gamma(1, kink * spread(rng, 1e-2, 1), kink), 20),
    ][rng.integers(6)]
    rate, premium, _ = rates = random_rates(rng, law.mean, diffusion=False)
    horizon = spread(rng, most_claims / 200, most_claims) / max(rate, premium / law.mean / 2)
    loss = max(rate * law.mean - premium, 0) * horizon
    capital = loss + law.mean * (1 + rate * horizon) ** 0.5 * spread(rng, 0.05, 3)
    near = 1 + rng.choice([0, 1e-5, -1e-3])
    if rng.random() < 0.4:
        capital = kink * round(capital / kink) * near
    if rng.random() < 0.3:
        horizon = (kink * (2 + (capital + premium * horizon) // kink) - capital) / premium * near
    found = rb.ruin_probability(model_of(law, rates), capital, horizon)
    return found, law.ruin(rates, capital, horizon), 1e-12 * (1 + rate * horizon / 100)


@pytest.mark.parametrize(("case", "ordinary"), [(smooth, 1e-7), (under_a_barrier, 1e-6), (rough, 1e-5)])
def test_the_reported_error_covers_the_truth(case, ordinary):
    results = [case(np.random.default_rng(seed)) for seed in range(MODELS)]
    miss, error, slack = np.array([(abs(f.value - truth), f.error, s) for f, truth, s in results]).T
    looseness = (error + slack) / np.maximum(miss, slack)
    print(
        f"\n{case.__name__}: {np.sum(looseness >= 1)} of {MODELS} covered; largest miss "
        f"{miss.max():.1e}; reported error: median {np.median(error):.0e}, largest "
        f"{error.max():.0e}; reported over true: least {looseness.min():.1f}, "
        f"median {np.median(looseness):.0f}"
    )
    assert np.flatnonzero(looseness < 1).tolist() == []
    assert np.quantile(error, 0.9) <= ordinary
