"""Sums of two claims and layers, against closed forms and direct integration."""

import numpy as np
import pytest
from scipy import integrate, stats

import ruinbook as rb
from ruinbook.model import claim_sum
from ruinbook.model.claim_sum import add_claims
from ruinbook.model.layer import Layer
from ruinbook.model.mixture import as_claims


def add(first, second):
    return add_claims(as_claims(first), as_claims(second))


def capped(claims, retention):
    return rb.Treaty(retention=retention).retained_claims(claims)


@pytest.mark.parametrize(("shapes", "unit"), [((1, 1), 1e-7), ((50, 3), 1e6), ((0.5, 1), 1)])
def test_gamma_claims_add_to_a_gamma_far_into_the_tail(shapes, unit):
    total = add(*(stats.gamma(shape, scale=unit) for shape in shapes))
    x = unit * np.geomspace(1e-9, 500, 400)
    np.testing.assert_allclose(total.sf(x), stats.gamma(sum(shapes), scale=unit).sf(x), rtol=2e-12)


def test_uniform_claims_add_to_a_triangle():
    x = np.linspace(-1, 5, 601)
    total = add(stats.uniform(1, 1), stats.uniform(0, 1))
    np.testing.assert_allclose(total.sf(x), stats.triang(0.5, 1, 2).sf(x), rtol=0, atol=1e-14)


def test_capped_claims_keep_their_atom_and_kinks():
    total = add(capped(stats.expon(), 1.3), capped(stats.expon(), 1.3))
    x = np.linspace(0, 2.6, 200, endpoint=False)
    exact = np.exp(-x) * np.where(x < 1.3, 1 + x, 1 + 2.6 - x)
    np.testing.assert_allclose(total.sf(x), exact, rtol=1e-13)
    assert total.sf(2.6) == 0
    np.testing.assert_allclose(total.atoms, [[2.6], [np.exp(-2.6)]])


def test_any_two_caps_leave_the_top_of_the_tail_right():
    # At the largest sum the continuous part is 0 but for rounding, which has no useful logarithm.
    first, second = as_claims(stats.expon()), as_claims(stats.expon(scale=2))
    for one, other in np.random.default_rng(0).uniform(0.5, 3, (20, 2)):
        total = add(capped(first, one), capped(second, other))
        x = np.linspace(max(one, other), one + other, 20, endpoint=False)
        exact = 2 * np.exp(-(x + x - other) / 2) - np.exp(-(x + one) / 2)
        np.testing.assert_allclose(total.sf(x), exact, rtol=1e-12)
        assert total.accuracy < 1e-13


def test_heavy_tails_match_direct_integration():
    first, second = stats.lomax(1.5), stats.lomax(2.5, scale=3)
    total = add(first, second)
    for z in (0.01, 2, 50):
        below = integrate.quad(lambda x, z=z: first.pdf(x) * second.sf(z - x), 0, z, epsabs=1e-14)
        assert total.sf(z) == pytest.approx(first.sf(z) + below[0], rel=1e-11)
    assert total.sf(1e40) == pytest.approx(1e-60, rel=1e-11, abs=0)
    assert total.stop_loss(0) == pytest.approx(4, rel=1e-13)
    assert (total.moment(2), total.decay_rate) == (np.inf, 0)


def test_observed_losses_with_a_continuous_claim_and_in_a_mixture():
    losses = np.random.default_rng(1).lognormal(size=40)
    mixed = rb.Mixture([rb.Empirical(losses), stats.expon()], [0.25, 0.75])
    x = np.linspace(0, 30, 500)
    exact = 0.25 * stats.expon.sf(x[:, None] - losses).mean(axis=1) + 0.75 * stats.gamma(2).sf(x)
    np.testing.assert_allclose(add(stats.expon(), mixed).sf(x), exact, rtol=1e-12)


def test_discrete_claims_add_exactly():
    x = np.arange(60)
    total = add(stats.poisson(2), stats.poisson(5))
    np.testing.assert_allclose(total.sf(x), stats.poisson(7).sf(x), rtol=1e-12)


def test_accuracy_owns_up_when_the_work_runs_out(monkeypatch):
    monkeypatch.setattr(claim_sum, "_MOST_TAIL_VALUES", 2_000_000)
    losses = np.random.default_rng(2).lognormal(size=300)
    total = add(rb.Empirical(losses), stats.expon())
    x = np.linspace(0, 30, 6001)
    exact = np.minimum(np.exp(losses - x[:, None]), 1).mean(axis=1)
    gap = np.trapezoid(np.abs(total.sf(x) - exact), x) / total.mean()
    assert 1e-12 < gap < total.accuracy < 1e-4


def test_too_many_amounts_are_refused_at_once():
    many = rb.Empirical(np.arange(100_000.0))
    for other in (many, stats.expon()):
        with pytest.raises(ValueError, match="round the amounts"):
            add(many, other)


def test_moments_transform_and_draws_of_a_sum():
    total = add(stats.expon(), stats.expon(scale=2))
    assert total.moment(2) == pytest.approx(14, rel=1e-13)
    assert 1 + 0.3 * total.exponential_integral(0.3) == pytest.approx(1 / 0.7 / 0.4, rel=1e-13)
    assert stats.kstest(total.rvs(2000, 1), total.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "claims", [stats.expon(), stats.lomax(3), stats.uniform(0, 2), stats.poisson(2)]
)
def test_a_layer_leaves_what_lies_outside_it(claims):
    layer = Layer(retention=1, limit=2)
    kept = layer.retained_claims(claims)
    for order in (1, 2):
        exact = claims.expect(lambda x, order=order: layer.retained(x) ** order)
        assert kept.moment(order) == pytest.approx(exact, rel=1e-6)
    values, masses = kept.atoms
    assert masses[values == 1] == pytest.approx(claims.cdf(3) - claims.cdf(1 - 1e-12))
