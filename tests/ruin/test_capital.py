import math

import exact
import numpy as np
import pytest
from scipy import stats

import ruinbook as rb


@pytest.mark.parametrize("mean", [1e-6, 2, 1e9])
@pytest.mark.parametrize("loading", [1e-3, 0.5, 100])
def test_exponential_claims(mean, loading):
    targets = np.array([0.005, 1e-30])
    truth = -mean * (1 + loading) / loading * np.log(targets * (1 + loading))
    found = rb.required_capital(rb.RiskModel(stats.expon(scale=mean), 2, loading=loading), targets)
    assert np.all(np.abs(found.value - truth) <= found.error)
    assert np.all(found.error <= 1e-7 * truth)


@pytest.mark.parametrize(
    ("law", "volatility"),
    [(exact.lomax(1.1, 1), 0), (exact.losses(1), 0), (exact.capped_exponential(1, 2), 0.02)],
)
def test_the_capital_meets_the_target_exactly(law, volatility):
    premium = 2 * float(law.mean())
    capital = rb.required_capital(law.model(1, premium, volatility), 0.005).value
    assert exact.ruin_probability(law, 1, premium, volatility, capital) == pytest.approx(0.005)


def test_a_horizon_gives_a_capital_even_at_a_loss():
    model = rb.RiskModel(stats.gamma(2), 5, loading=-0.1)
    capital = rb.required_capital(model, 0.01, horizon=3).value
    assert rb.ruin_probability(model, capital, horizon=3).value == pytest.approx(0.01, abs=1e-7)
    with pytest.raises(ValueError, match="ruin is certain"):
        rb.required_capital(model, 0.01)


def test_no_capital_is_needed_for_a_lax_target():
    assert rb.required_capital(rb.RiskModel(stats.expon(), 1, loading=3), 0.3).value == 0


@pytest.mark.parametrize(
    ("target", "message"),
    [(99.5, "for 99.5% write 0.995"), (0, "above 0"), (1, "below 1"), (math.nan, "NaN")],
)
def test_bad_targets(target, message):
    with pytest.raises(ValueError, match=message):
        rb.required_capital(rb.RiskModel(stats.expon(), 1, 2), target)


def test_a_target_beyond_any_capital_is_refused():
    with pytest.raises(rb.AccuracyError, match="raise the target"):
        rb.required_capital(rb.RiskModel(stats.lomax(1.01), 1, loading=0.1), 1e-6)
