"""Optimal retentions against 30-digit arithmetic, direct search and other forms of treaty."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import ruinbook as rb
from ruinbook.model.layer import Layer


def portfolio(rates=(3, 4, 2), loadings=(0.2, 0.25), claims=None):
    claims = claims or [stats.expon(), stats.expon(scale=2)]
    return rb.CommonShockModel(list(map(rb.Line, claims, rates, loadings)), rates[2])


@pytest.mark.parametrize(
    ("rates", "loadings", "reinsurer", "retentions", "rate"),
    [
        ((3, 4, 2), (0.2, 0.25), (0.3, 0.4), (1.146878, 1.970055), 0.18202400),
        ((3, 4, 0), (0.2, 0.25), (0.3, 0.4), (1.354820, 1.806427), 0.22143161),
        ((0.5, 4, 6), (0.04, 0.3), (0.05, 0.6), (0, 3.245901), 0.18484849),
    ],
)
def test_reference_portfolios(rates, loadings, reinsurer, retentions, rate):
    best = rb.optimal_retentions(portfolio(rates, loadings), reinsurer_loadings=reinsurer)
    assert best.retentions == pytest.approx(retentions, abs=5e-7)
    assert best.adjustment_coefficient == pytest.approx(rate, abs=5e-9)
    assert float(best.ruin_probability(10)) == pytest.approx(np.exp(-10 * rate), rel=1e-7)


@pytest.mark.parametrize("loadings", [(0.2, 0.25), (0.001, 0.001), (0.29999, 0.39999)])
def test_errors_cover_the_stationary_point_in_high_precision(loadings):
    def rate(first, second):
        kept = [mean * -mpmath.expm1(-cap / mean) for mean, cap in ((1, first), (2, second))]
        square_1 = 2 * (kept[0] - first * mpmath.exp(-first))
        square_2 = 4 * (kept[1] - second * mpmath.exp(-second / 2))
        drift = 5 * (loadings[0] - 0.3 * (1 - kept[0])) + 6 * (
            loadings[1] * 2 - 0.4 * (2 - kept[1])
        )
        return 2 * drift / (5 * square_1 + 6 * square_2 + 4 * kept[0] * kept[1])

    best = rb.optimal_retentions(portfolio(loadings=loadings), [0.3, 0.4])
    with mpmath.workdps(30):
        slopes = [lambda *x, n=n: mpmath.diff(rate, x, n) for n in ((1, 0), (0, 1))]
        exact = mpmath.findroot(slopes, best.retentions.tolist())
        psi = float(mpmath.exp(-rate(*exact) * best.retentions[0]))
    assert np.all(np.abs(best.retentions - np.array(exact.tolist(), float).ravel()) <= best.error)
    assert np.all(best.error < 1e-6)
    found = best.ruin_probability(best.retentions[0])
    assert abs(found.value - psi) <= found.error


LOSSES = np.random.default_rng(3).lognormal(size=(2, 300))


@pytest.mark.parametrize(
    ("claims", "rates", "reinsurer"),
    [
        ([stats.lomax(1.3), stats.lognorm(2)], (3, 4, 2), (0.3, 0.4)),  # infinite variance
        ([stats.gamma(0.3), stats.pareto(3)], (0, 0, 2), (0.5, 0.3)),  # shocks alone
        ([stats.uniform(), stats.poisson(2)], (1, 1, 5), (3.0, 0.4)),  # one line kept whole
        ([rb.Empirical(x) for x in LOSSES], (3, 4, 2), (0.1, 0.6)),  # one cover is cheap
        ([rb.Empirical([1]), rb.Empirical([2])], (0, 0, 1), (0.3, 0.3)),  # a ridge of optima
    ],
)
def test_direct_search_finds_nothing_better(claims, rates, reinsurer):
    lines = portfolio(rates, claims=claims)

    def rate(retentions):
        treaties = [rb.Treaty(retention=abs(cap)) for cap in retentions]
        return lines.diffusion(treaties, reinsurer).adjustment_coefficient

    best = rb.optimal_retentions(lines, reinsurer)
    start = 1.3 * best.retentions + 0.1
    search = optimize.minimize(lambda x: -rate(x), start, method="Nelder-Mead")
    assert rate(best.retentions) == pytest.approx(best.adjustment_coefficient, rel=1e-12)
    assert 1 - 1e-4 < -search.fun / best.adjustment_coefficient < 1 + 1e-12


LINES = portfolio()
BEST = rb.optimal_retentions(LINES, [0.3, 0.4])
SIZES = st.floats(0.01, 6)
TREATIES = st.builds(rb.Treaty, st.floats(0.01, 1), SIZES) | st.builds(Layer, SIZES, SIZES)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(TREATIES, TREATIES)
def test_no_other_treaties_do_better(first, second):
    rival = LINES.diffusion([first, second], [0.3, 0.4])
    assert rival.adjustment_coefficient <= BEST.adjustment_coefficient


@pytest.mark.parametrize(("money", "time"), [(1e9, 1), (1e-9, 365)])
def test_units_of_money_and_time(money, time):
    claims = [stats.expon(scale=money), stats.expon(scale=2 * money)]
    best = rb.optimal_retentions(portfolio(np.array([3, 4, 2]) / time, claims=claims), [0.3, 0.4])
    assert best.retentions / money == pytest.approx(BEST.retentions, rel=1e-11)


@pytest.mark.parametrize("reinsurer", [(0.2, 0.25), (0.1, 0.1), (0.21, 0.1), 0])
def test_cheap_cover_removes_all_risk(reinsurer):
    best = rb.optimal_retentions(LINES, reinsurer)
    assert (*best.retentions, best.adjustment_coefficient) == (0, 0, np.inf)
    assert list(best.ruin_probability([0, 1])) == [0, 0]


def test_refusals():
    with pytest.raises(ValueError, match="ruin is certain"):
        rb.optimal_retentions(portfolio(loadings=(0, 0)), [0.3, 0.4])
    for loadings in ([0.3], [0.3, np.nan], [0.3, -0.1], [0.3, np.inf]):
        with pytest.raises(ValueError, match="reinsurer_loadings"):
            rb.optimal_retentions(LINES, loadings)
