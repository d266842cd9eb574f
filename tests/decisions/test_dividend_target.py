import math

import numpy as np
import pytest
from scipy import stats

import ruinbook as rb

EXPONENTIAL = rb.RiskModel(stats.expon(scale=2), claim_rate=2, premium_rate=6)


@pytest.mark.parametrize("volatility", [0, 1])
def test_a_binding_target_is_met_exactly(volatility):
    model = rb.RiskModel(stats.expon(scale=2), 2, 6, volatility=volatility)
    best = rb.constrained_barrier(model, 20, 0.1, target=0.05, horizon=5)
    assert "binds" in best.note
    assert best.error < 1e-5
    assert rb.barrier_ruin_probability(model, 20, best.value, 5).value <= 0.05
    assert rb.barrier_ruin_probability(model, 20, best.value - best.error, 5).value > 0.05
    seen = rb.simulate_barrier_ruin(model, 20, best, 5, paths=200_000, rng=1)
    assert abs(seen.value - 0.05) < 3 * seen.error


def test_a_loose_target_leaves_the_best_barrier():
    best = rb.constrained_barrier(EXPONENTIAL, 20, 0.1, target=0.5, horizon=5)
    assert best.value == pytest.approx(10.270109849, abs=1e-5)
    assert "does not bind" in best.note


def test_the_best_barrier_may_lie_beyond_the_lowest_safe_one():
    model = rb.RiskModel(stats.gamma(2), 10, 21.4)
    best = rb.constrained_barrier(model, 1, 0.1, target=0.6, horizon=0.2)
    assert rb.barrier_ruin_probability(model, 1, 0, 0.2).value > 0.6
    assert rb.barrier_ruin_probability(model, 1, 3, 0.2).value < 0.6
    grid = np.linspace(0, 30, 16)
    safe = [b for b in grid if rb.barrier_ruin_probability(model, 1, b, 0.2, 1e-4).value <= 0.6]
    assert best.value > 10
    assert rb.dividend_value(model, 1, best, 0.1).value >= max(
        rb.dividend_value(model, 1, safe, 0.1)
    )


def test_ample_capital_prefers_the_second_dip():
    model = rb.RiskModel(stats.gamma(2), 10, 21.4)
    poor, rich = (rb.constrained_barrier(model, u, 0.1, 0.99, 0.1).value for u in (0.5, 1e4))
    grid = np.linspace(0, 30, 3001)
    assert poor == 0
    assert rich == pytest.approx(
        grid[rb.dividend_value(model, 1e4, grid, 0.1).value.argmax()], abs=0.01
    )
    assert rich > 10


def test_a_target_inside_a_jump_of_the_ruin_probability():
    # Below the one claim size, the first claim ruins: 1 - exp(-1) = 0.63. At that size it need not.
    model = rb.RiskModel(rb.Empirical([1.0]), 1, 1.5)
    best = rb.constrained_barrier(model, 1, discount=2, target=0.5, horizon=1)
    assert 1 <= best.value <= 1 + best.error < 1 + 1e-5


def test_units_of_money_and_time():
    scaled = rb.RiskModel(stats.expon(scale=2e6), claim_rate=2 / 12, premium_rate=6e6 / 12)
    in_units = rb.constrained_barrier(scaled, 20e6, 0.1 / 12, 0.05, 60).value / 1e6
    assert in_units == pytest.approx(rb.constrained_barrier(EXPONENTIAL, 20, 0.1, 0.05, 5).value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capital": 2}, "no barrier meets target=0.05.*0.4394"),
        ({"horizon": math.inf}, "ruin is certain"),
        ({"horizon": 0}, "horizon"),
        ({"target": 5}, "write 0.05"),
        ({"target": 1e-18}, "target.*at least 1e-10"),
        ({"capital": -1}, "capital"),
        ({"discount": 0}, "discount"),
    ],
)
def test_clear_errors(changes, message):
    arguments = {"capital": 20, "discount": 0.1, "target": 0.05, "horizon": 5} | changes
    with pytest.raises(ValueError, match=message):
        rb.constrained_barrier(EXPONENTIAL, **arguments)


def test_an_unreachable_target_reports_the_least_risk():
    with pytest.raises(rb.UnreachableTargetError) as caught:
        rb.constrained_barrier(EXPONENTIAL, 20, 0.1, target=0.01, horizon=5)
    seen = rb.simulate_ruin(EXPONENTIAL, 20, horizon=5, paths=200_000, rng=1)
    assert abs(seen.value - caught.value.lowest_probability.value) < 3 * seen.error
