import math

import numpy as np
import pytest
from exact_yearly import gamma_ruin
from harness import run
from scipy import stats

import ruinbook as rb


@pytest.fixture
def page():
    return run("dickson2006")


def test_table_7_1_is_confirmed_but_for_one_rounding(page):
    rows = ["C" * 18] * 8
    rows[4] = "C" * 11 + "U" + "C" * 6
    assert page.statuses("Table 7.1") == " ".join(rows)
    cells = page.cells("Table 7.1")
    assert cells.correct["25", "t = 7: ruin"] == pytest.approx(0.0167495, abs=1e-6)
    # The rebuilt values come from the trapezoidal rule, which shares no code with the solver.
    assert cells.correct.to_numpy() == pytest.approx(cells.rebuilt.to_numpy(), abs=3e-6)


def test_the_numbers_in_the_text(page):
    assert page.statuses("Text") == "CCCCCCCCCCCCUC CCECEECECU CCC CCC"
    correct = page.cells("Text").correct
    ceded = math.exp(-1.5)
    assert correct["Example 7.1", "net premium"] == pytest.approx(110 - 120 * ceded)
    pareto = rb.RiskModel(stats.lomax(4, scale=3), 100, 110)
    assert correct["Example 7.2", "ruin without reinsurance"] == pytest.approx(
        gamma_ruin(pareto, 49, 10), abs=1e-5
    )


def test_the_net_profit_condition_separates_0_0260_from_0_0257(page):
    table = page.table("net profit")
    assert table.loc["excess of loss"].round(4).tolist() == [0.0294, 0.0260, 0.0257]
    assert table.loc["quota share"].round(4).tolist() == [0.0520, 0.0505, 0.0498]


def test_figure_7_2(page):
    ends = page.table("figure 7.2")
    pareto = rb.RiskModel(stats.lomax(4, scale=3), 100, 110)
    best = [(rb.Treaty(share=0.81), 0.2), (rb.Treaty(1, 1.3), 0.2), (rb.Treaty(1, 2.9), 0.3)]
    static = [gamma_ruin(pareto.reinsure(*offer), 49, 10) for offer in best]
    assert ends.static.tolist()[1:] == pytest.approx(static, abs=1e-5)
    # From a separate implementation of the recursion, with Gauss quadrature in time.
    assert ends.dynamic.tolist()[1:] == pytest.approx([0.04035, 0.002969, 0.01451], abs=1e-5)


def test_the_exact_model_agrees_with_simulation_and_seals_formula(page):
    table = page.table("exact")
    assert np.all(np.abs(table.exact - table.simulated) < 4 * table["standard error"])
    assert table.exact.tolist() == pytest.approx([0.025961, 0.048517], abs=1e-5)


def test_the_conclusions(page):
    partly = [statement for statement, outcome in page.outcomes.items() if outcome != "holds"]
    assert [page.outcomes[statement] for statement in partly] == ["holds in part"] * 2
    assert "static quota share" in partly[0]
    assert "Example 7.2" in partly[1]
    used = page.table("truncation")
    assert used.to_numpy().max() <= 1
    assert used["$t = 1$"].min() > 0.99


def test_the_gamma_fails_only_in_an_uncut_heavy_tail(page):
    ratios = page.table("gamma error")
    light = ratios.loc[["exponential", "Pareto(4, 3), retention 3"]]
    assert light.to_numpy() == pytest.approx(1, abs=0.02)
    assert ratios.drop(light.index)["risk 0.1%"].max() < 0.75


def test_combining_treaties_pays_only_at_two_prices(page):
    table = page.table("combined")
    one, two = table["ruin, one price"], table["ruin, two prices"]
    assert one["both at once"] == pytest.approx(one["excess of loss"], abs=2e-5)
    assert 2 * two["both at once"] < two["either"] < min(two.iloc[:2]) - 1e-4


def test_other_aims_cost_safety(page):
    aims = page.table("aims")
    assert aims.ruin.idxmin() == "least ruin"
    solver = page.table("net profit").loc["excess of loss"]
    assert aims.ruin["least ruin"] == pytest.approx(solver.dynamic, abs=1e-6)
    assert aims.ruin["best static treaty"] == pytest.approx(solver.static, abs=1e-6)
    frontier = aims[aims.index.str.startswith("penalty")]
    assert np.all(np.diff(frontier, axis=0) > 0)


def test_the_expected_surplus_of_the_static_treaty_against_simulation(page):
    net = rb.RiskModel(stats.expon(), 100, 110).reinsure(rb.Treaty(retention=1.6), 0.2)
    m1, m2, m3 = (100 * net.claims.moment(n) for n in (1, 2, 3))
    scale = m3 / (2 * m2)
    claims = np.random.default_rng(1).gamma(m2 / scale**2, scale, (200_000, 10)) + m1 - m2 / scale
    surplus = 23 + np.cumsum(net.premium_rate - claims, axis=1)
    left = surplus[:, -1] * (surplus.min(axis=1) >= 0)
    shown = page.table("aims").loc["best static treaty", "expected surplus"]
    assert shown == pytest.approx(left.mean(), abs=4 * stats.sem(left))


def test_other_parameters():
    changed = {"claim_rate": 60.0, "reinsurer_loading": 0.25, "choices": 10, "paths": 1000}
    assert not run("dickson2006", **changed).applies


def test_solutions():
    page = run("solutions/dickson2006")
    assert list(page.values("admissible").values()) == pytest.approx([math.log(2), 0.51])
    assert list(page.values("shift").values()) == pytest.approx([20, -100 / 3])
    assert page.table("last year")["best share"].tolist() == [1, 1, 0.51, 0.51]
    watched = page.table("monitoring").continuous
    bare = rb.ruin_probability(rb.RiskModel(stats.expon(), 100, 110), 23, horizon=10)
    assert watched["no reinsurance"] == pytest.approx(bare.value, abs=1e-5)
    assert watched.is_monotonic_decreasing
    menu = page.values("menu")
    assert (menu["lower retention"], menu["higher retention"]) == (1.5, 3)
    assert menu["ruin, full menu"] < menu["ruin, these two"] < menu["ruin, best single treaty"]
    assert page.values("price")["loading 30%"] > page.values("price")["loading 20%"]
