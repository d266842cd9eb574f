import math

import pytest
from scipy import optimize, stats

import ruinbook as rb


@pytest.mark.parametrize("loading", [1e-3, 0.5, 100, 1e4])
@pytest.mark.parametrize("mean", [1e-6, 1, 1e9])
def test_exponential_claims(loading, mean):
    model = rb.RiskModel(stats.expon(scale=mean), 2, loading=loading)
    expected = loading / (1 + loading) / mean
    assert rb.adjustment_coefficient(model) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("claims", "mgf", "top"),
    [
        (stats.gamma(0.4), lambda r: (1 - r) ** -0.4, 1 - 1e-12),
        (stats.uniform(1, 2), lambda r: (math.exp(3 * r) - math.exp(r)) / (2 * r), 9),
        (stats.halfnorm(), lambda r: 2 * math.exp(r * r / 2) * stats.norm.cdf(r), 9),
        (stats.poisson(2), lambda r: math.exp(2 * math.expm1(r)), 3),
        (stats.geom(0.5), lambda r: 0.5 / (math.exp(-r) - 0.5), 0.693),
        (
            rb.Mixture([stats.expon(), rb.Empirical([5])], [0.5, 0.5]),
            lambda r: 0.5 / (1 - r) + 0.5 * math.exp(5 * r),
            0.99999,
        ),
    ],
)
@pytest.mark.parametrize(("loading", "volatility"), [(0.2, 0), (100, 0), (1, 3)])
def test_against_the_moment_generating_function(claims, mgf, top, loading, volatility):
    model = rb.RiskModel(claims, 2, loading=loading, volatility=volatility)
    expected = optimize.brentq(
        lambda r: 2 * (mgf(r) - 1) + (volatility * r) ** 2 / 2 - model.premium_rate * r,
        1e-4,
        top,
        xtol=1e-15,
    )
    assert rb.adjustment_coefficient(model) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "claims",
    [
        stats.lognorm(1),
        stats.lognorm(0.05),
        stats.lomax(3),
        stats.lomax(500),
        stats.pareto(4),
        stats.weibull_min(0.5),
        stats.weibull_min(0.999),
        stats.burr12(3, 2),
        rb.Mixture([stats.expon(), stats.lognorm(1)], [1 - 1e-9, 1e-9]),
    ],
)
def test_a_heavy_tail_has_a_coefficient_only_under_a_retention(claims):
    model = rb.RiskModel(claims, 1, loading=0.2)
    with pytest.raises(ValueError, match="heavy-tailed"):
        rb.adjustment_coefficient(model.reinsure(rb.Treaty(share=0.5), 0.2))
    net = model.reinsure(rb.Treaty(retention=3 * model.claims.mean()), 0.2)
    decay = rb.adjustment_coefficient(net)
    far = rb.ruin_probability(net, [60 / decay, 61 / decay]).value
    assert far[0] / far[1] == pytest.approx(math.e, rel=1e-6)


def test_no_coefficient_without_profit_or_past_the_end_of_the_mgf():
    with pytest.raises(ValueError, match="net profit"):
        rb.adjustment_coefficient(rb.RiskModel(stats.expon(), 1, loading=0))
    # The inverse Gaussian's mgf is still finite where it ends.
    with pytest.raises(ValueError, match="ends at 0.5"):
        rb.adjustment_coefficient(rb.RiskModel(stats.invgauss(1), 1, loading=5))
