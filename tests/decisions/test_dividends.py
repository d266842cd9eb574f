import json
import math
import warnings
from pathlib import Path

import exact
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy import optimize, stats

import ruinbook as rb

PAPER = json.loads((Path(__file__).parents[1] / "data" / "kasumo2020.json").read_text())
CLAIMS = {"exp": stats.expon(scale=2), "lomax": stats.lomax(3, scale=2)}
EXPONENTIAL = rb.RiskModel(CLAIMS["exp"], claim_rate=2, premium_rate=6)


def quietly(model, discount):
    with warnings.catch_warnings(action="ignore", category=rb.BarrierWarning):
        return rb.optimal_barrier(model, discount)


class Erlang:
    """Erlang claims of unit scale, for which W is a sum of exponentials."""

    def __init__(self, shape, rate, premium, volatility, discount):
        self.model = rb.RiskModel(stats.gamma(shape), rate, premium, volatility=volatility)
        self.top = Polynomial([1, 1]) ** shape
        self.bottom = Polynomial([-rate - discount, premium, volatility**2 / 2]) * self.top + rate
        self.roots = self.bottom.trim().roots()

    def scale(self, x, derivative=0):
        weights = self.top(self.roots) / self.bottom.deriv()(self.roots) * self.roots**derivative
        return (np.exp(np.multiply.outer(x, self.roots)) @ weights).real

    def dips(self):
        x = np.append(0, np.geomspace(1e-6, 600, 6000))
        bend = self.scale(x[x * self.roots.real.max() < 600], 2)
        turns = np.flatnonzero((bend[:-1] < 0) & (bend[1:] >= 0))
        return [0.0, *(optimize.brentq(self.scale, x[i], x[i + 1], (2,), 1e-13) for i in turns)]

    def best(self):
        return min(self.dips(), key=lambda b: self.scale(b, 1))


def lattice_slope(amounts, rate, premium, discount, x):
    """W' for equally likely whole-number claims, by the finite series over the claims so far."""
    growth, x = (rate + discount) / premium, np.asarray(x, dtype=np.longdouble)
    one, law, total = np.bincount(amounts) / np.longdouble(len(amounts)), np.ones(1), 0
    for n in range(int(x.max()) + 1):
        y = x[:, None] - np.arange(len(law))
        terms = (growth * y**n + n * y ** max(n - 1, 0)) * np.exp(growth * y) * (y >= 0)
        total += terms @ law * (-rate / premium) ** n / math.factorial(n)
        law = np.convolve(law, one)[: int(x.max()) + 1]
    return total / premium


@pytest.mark.parametrize("case", PAPER["barriers"], ids=lambda case: f"{case['barrier']:.2f}")
def test_the_six_reference_barriers(case):
    gross = rb.RiskModel(CLAIMS[case["claims"]], 2, 6, volatility=case["volatility"])
    model = gross.reinsure(rb.Treaty(retention=case["retention"] or math.inf), gross.loading)
    with warnings.catch_warnings(action="error"):
        best = rb.optimal_barrier(model, 0.1)
    assert abs(float(best) - case["barrier"]) <= best.error + case["doubt"] < 1e-5
    assert "best of all" in best.note
    assert float(rb.dividend_value(model, 2, best, 0.1)) == pytest.approx(case["value at 2"], 1e-7)


@pytest.mark.parametrize(
    ("law", "volatility", "barrier"),
    [
        (exact.gamma(0.5, 2), 0, 3.0),
        (exact.lomax(1.5, 1), 0.7, 6.0),
        (exact.capped_exponential(2, math.e), 0, math.e),
        (exact.capped_exponential(2, math.e), 0, math.e - 1e-9),
        (exact.capped_exponential(2, 2.0, share=0.7), 1e-3, 2.0001),
        (exact.losses(1.0, 2.5), 0, 3.5),
    ],
)
def test_values_against_laplace_inversion(law, volatility, barrier):
    level = exact.scale_function(law, 1, 3, volatility, 1.3, 0.05, digits=20)
    truth = level / exact.scale_function(law, 1, 3, volatility, barrier, 0.05, 1, digits=20)
    value = rb.dividend_value(law.model(1, 3, volatility), 1.3, barrier, 0.05)
    assert abs(value.value - truth) <= value.error <= 1e-7 * truth


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    shape=st.integers(1, 5),
    rate=st.floats(0.2, 30),
    loading=st.floats(-0.2, 2),
    volatility=st.sampled_from([0, 0, 0.05, 1, 10]),
    discount=st.floats(0.01, 0.5),
)
def test_barrier_and_value_for_erlang_claims(shape, rate, loading, volatility, discount):
    truth = Erlang(shape, rate, (1 + loading) * rate * shape, volatility, discount)
    best = quietly(truth.model, discount)
    assert abs(best.value - truth.best()) <= best.error + 1e-11
    assert abs(best.value - truth.best()) <= 1e-5
    value = rb.dividend_value(truth.model, best.value / 2, best, discount)
    assert value.value == pytest.approx(truth.scale(best.value / 2) / truth.scale(best.value, 1))


@pytest.mark.parametrize(
    ("amounts", "premium", "discount"),
    [
        ([1], 2, 0.05),
        ([1], 3, 0.2),
        ([1], 4, 0.2),
        ([1], 2, 0.3),
        ([1, 4], 5, 0.1),
        ([2, 3, 7], 8, 0.2),
    ],
)
def test_claims_of_a_few_sizes_against_a_fine_grid(amounts, premium, discount):
    x = np.arange(1401) / 100
    slope = lattice_slope(amounts, 1, premium, discount, x)
    best = quietly(rb.RiskModel(rb.Empirical(amounts), 1, premium), discount)
    assert abs(best.value - x[slope.argmin()]) <= 0.01
    near = np.maximum(best.value + np.array([-1e-5, 0, 1e-5]), 0)
    before, at, after = lattice_slope(amounts, 1, premium, discount, near)
    assert at <= min(before, after)


def test_thousands_of_jumps():
    losses = CLAIMS["exp"].rvs(5000, random_state=1)
    model = rb.RiskModel(rb.Empirical(losses), 2, 6)
    with pytest.warns(rb.BarrierWarning):
        best = rb.optimal_barrier(model, 0.1)
    rivals = np.append(losses[losses > 7], np.linspace(0, 40, 200))
    slope = rb.scale_function(model, rivals, 0.1, derivative=1, tol=1e-6)
    assert best.value == rivals[slope.value.argmin()]
    assert best.error < 1e-5


def test_a_least_slope_at_zero_with_a_second_dip_warns():
    truth = Erlang(2, 10, 21.4, 0, 0.1)
    with pytest.warns(rb.BarrierWarning, match="falls again") as caught:
        best = rb.optimal_barrier(truth.model, 0.1)
    assert (best.value, best.note) == (0, str(caught[0].message))
    assert caught[0].filename == __file__
    at_zero, at_second_dip = rb.dividend_value(truth.model, 20, truth.dips(), 0.1)
    assert at_second_dip > at_zero


def test_two_dips_of_almost_equal_depth_are_told_apart():
    def lead(premium):
        truth = Erlang(2, 10, premium, 0, 0.1)
        return truth.scale(0.0, 1) - truth.scale(truth.dips()[1], 1)

    tie = optimize.brentq(lead, 21.4, 22)
    for premium in (tie - 1e-6, tie + 1e-6):
        truth = Erlang(2, 10, premium, 0, 0.1)
        assert quietly(truth.model, 0.1).value == pytest.approx(truth.best(), abs=1e-5)


@pytest.mark.parametrize(("money", "time"), [(1e6, 1), (1e-6, 1), (1, 365), (1e9, 1e-3)])
def test_units_of_money_and_time(money, time):
    def answers(money, time):
        claims = stats.lomax(3, scale=2 * money)
        gross = rb.RiskModel(claims, 2 * time, 6 * money * time, volatility=money * time**0.5)
        model = gross.reinsure(rb.Treaty(0.9, 7 * money), loading=2.5)
        best = quietly(model, 0.1 * time)
        return best.value / money, rb.dividend_value(model, money, best, 0.1 * time).value / money

    assert answers(money, time) == pytest.approx(answers(1, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("rate", "premium", "discount"), [(1000, 1050, 0.03), (1, 101, 0.1), (1, 1.5, 1e-3)]
)
def test_barriers_far_beyond_the_mean_claim(rate, premium, discount):
    truth = Erlang(1, rate, premium, 0, discount)
    best = rb.optimal_barrier(truth.model, discount)
    assert abs(best.value - truth.best()) <= min(best.error, 1e-5)


@pytest.mark.parametrize(("rate", "loading"), [(1e4, 1), (1e6, 0.1), (1e6, 1), (1e4, 100)])
def test_large_portfolios_whose_slope_is_tiny_and_flat(rate, loading):
    model = rb.RiskModel(stats.expon(), rate, loading=loading)
    with mp.workdps(40):
        c, discount = mp.mpf(model.premium_rate), mp.mpf(0.05)
        middle = c - rate - discount
        up, down = (
            (sign * mp.sqrt(middle**2 + 4 * c * discount) - middle) / (2 * c) for sign in (1, -1)
        )
        barrier = float(mp.log((1 + down) * down**2 / ((1 + up) * up**2)) / (up - down))
        worth = float((c - rate) / discount - 1)
    best = rb.optimal_barrier(model, 0.05)
    assert abs(best.value - barrier) <= min(best.error, 1e-5)
    value = rb.dividend_value(model, barrier, barrier, 0.05)
    assert abs(value.value - worth) <= value.error <= 1e-7 * worth


def test_degenerate_models():
    no_premium = rb.RiskModel(stats.expon(), 1, 0)
    assert rb.optimal_barrier(no_premium, 0.1).value == 0
    assert list(rb.dividend_value(no_premium, [1, 5], 2, 0.1)) == [0, 3]
    all_ceded = EXPONENTIAL.reinsure(rb.Treaty(share=0), loading=0.25)
    assert rb.optimal_barrier(all_ceded, 0.1).value == 0
    assert rb.dividend_value(all_ceded, 0, 0, 0.1).value == pytest.approx(1 / 0.1)
    only_noise = rb.RiskModel(stats.expon(), 1, 0, volatility=1)
    assert rb.optimal_barrier(only_noise, 0.1).value == pytest.approx(0, abs=1e-5)


def test_infinite_mean_has_a_best_barrier():
    best = rb.optimal_barrier(rb.RiskModel(stats.lomax(0.8), 1, 20), 0.1).value
    before, at, after = (
        exact.scale_function(exact.lomax(0.8, 1), 1, 20, 0, best + step, 0.1, 1, digits=16)
        for step in (-1e-4, 0, 1e-4)
    )
    assert at < min(before, after)


def test_shapes_and_limits_of_the_value():
    capital = pd.Series([12, -1, 0, 10])
    value = rb.dividend_value(EXPONENTIAL, capital, 10, 0.1).value
    assert value[1] == 0 < value[2]
    assert value[0] == pytest.approx(value[3] + 2)
    assert rb.dividend_value(EXPONENTIAL, [], 10, 0.1).value.shape == (0,)
    assert rb.dividend_value(EXPONENTIAL, [1, 2, 3], [[4], [5]], 0.1).value.shape == (2, 3)
    assert rb.dividend_value(EXPONENTIAL, 3, 0, 0.1).value == pytest.approx(3 + 6 / 2.1)
    assert rb.dividend_value(EXPONENTIAL, 0, 0, 0).value == pytest.approx(6 / 2)
    far = rb.dividend_value(EXPONENTIAL, [2, 1e5], 1e5, 0.1).value
    assert far == pytest.approx([0, 1 / max(np.roots([6, 0.9, -0.05]))])
    noisy = rb.RiskModel(stats.expon(), 1, 2, volatility=1)
    assert list(rb.dividend_value(noisy, [0, 3], 0, 0.1)) == [0, 3]


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ((EXPONENTIAL, math.nan, 1, 0.1), "capital"),
        ((EXPONENTIAL, 1, -1, 0.1), "barrier"),
        ((EXPONENTIAL, 1, math.inf, 0.1), "barrier"),
        ((EXPONENTIAL, 1, 1, -0.1), "discount"),
        ((EXPONENTIAL, 1, 300, 0), "discount"),
        ((EXPONENTIAL, [1, 2], [1, 2, 3], 0.1), "broadcast"),
        ((EXPONENTIAL, 1, 1, 0.1, 1e-17), "tol=1e-17"),
        ((CLAIMS["exp"], 1, 1, 0.1), "model"),
    ],
)
def test_bad_input_to_the_value(arguments, word):
    with pytest.raises(ValueError, match=word):
        rb.dividend_value(*arguments)


@pytest.mark.parametrize("discount", [0, -0.1, math.nan, math.inf, "10%"])
def test_the_best_barrier_needs_a_positive_discount(discount):
    with pytest.raises(ValueError, match="discount"):
        rb.optimal_barrier(EXPONENTIAL, discount)


@pytest.mark.parametrize(
    ("law", "premium", "volatility", "discount"),
    [
        (exact.gamma(0.3, 1), 0.6, 0, 0.02),
        (exact.half_weibull(1), 4, 1e-6, 0.05),
        (exact.gamma(1, 1), 1.5, 100, 0.05),
        (exact.mixture(exact.gamma(1, 0.01), exact.gamma(3, 10), 0.9), 9, 0, 0.02),
    ],
    ids=["unbounded density", "faint diffusion", "huge diffusion", "two scales"],
)
def test_best_barrier_on_hard_input(law, premium, volatility, discount):
    best = quietly(law.model(1, premium, volatility), discount)
    before, at, after = (
        exact.scale_function(law, 1, premium, volatility, best.value + step, discount, 1, digits=16)
        for step in (-1e-2, 0, 1e-2)
    )
    # The vertex of the parabola through the three slopes, which is right to about 1e-5.
    assert abs(1e-2 / 2 * (before - after) / (before - 2 * at + after)) < 3e-5
    assert best.error < 1e-5


def test_a_tolerance_for_the_barrier():
    rough = rb.optimal_barrier(EXPONENTIAL, 0.1, tol=0.1)
    assert abs(rough.value - PAPER["barriers"][0]["barrier"]) <= rough.error <= 0.1
    assert "best of all" in rough.note
    with pytest.raises(rb.AccuracyError, match=r"tol=1e-14.*10\.27"):
        rb.optimal_barrier(EXPONENTIAL, 0.1, tol=1e-14)
    with pytest.raises(ValueError, match="tol"):
        rb.optimal_barrier(EXPONENTIAL, 0.1, tol=0)
