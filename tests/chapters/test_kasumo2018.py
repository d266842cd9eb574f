"""Kasumo, Kasozi and Kuznetsov (2018): what the chapter and its solutions display."""

import json
import math

import numpy as np
import pytest
from harness import ROOT, run
from scipy import optimize

from ruinbook.numerics.block_by_block import block_by_block
from ruinbook.report import tally

INVERTED = json.loads((ROOT / "tests/data/kasumo2018.json").read_text())
CAPITAL = np.arange(0, 21, 2)
SHARES = np.array([1, 0.6, 0.2, 0.05, 0.0125, 0.003125])
STATUSES = {
    "Table 1": "CCCCC CCCCC CCCCE CCCCU CCCCC CCCCE CCCCE CCCCC CCCCC CCCCC CCCCC",
    "Table 2": " ".join(["EEEEE"] * 11),
    "Table 3": "CCCCC FFFFF FFFFU FFFFF FFUFF FFFFF FUFFF FFFFF CCCFF FFCFF FFFFU",
    "Table 4": "CCCCC FFFFU UFUFF UFFFF UFFUF FFFFF FFFFF FFFFF FFFFF FCFUF FUUUU",
    "Table 5": " ".join(["CCCCCC"] * 11),
}


@pytest.fixture(scope="module")
def page():
    return run("kasumo2018")


@pytest.fixture(scope="module")
def solutions():
    return run("solutions/kasumo2018")


def exponential_ruin(u, mean, premium, volatility, rate=2):
    """Two exponentials, whose rates solve Lundberg's equation."""
    half, beta = volatility**2 / 2, 1 / mean
    rates = np.roots([half, -(premium + half * beta), premium * beta - rate])
    weights = np.linalg.solve([[1, 1], beta / (beta - rates)], [1, 1])
    return np.exp(-np.multiply.outer(u, rates)) @ weights


@pytest.mark.parametrize(
    ("table", "regenerated"), list(zip(STATUSES, [53, 55, 51, 44, 66], strict=True))
)
def test_each_cell_keeps_its_status(page, table, regenerated):
    assert page.statuses(table) == STATUSES[table]
    assert tally(page.entries(table)).regenerated == regenerated


@pytest.mark.parametrize("table", ["Table 1", "Table 2", "Table 3", "Table 4"])
def test_correct_values_match_laplace_inversion(page, table):
    assert list(page.cells(table).correct) == pytest.approx(np.ravel(INVERTED[table]), abs=1e-8)


def test_what_the_errata_say_of_the_gaps(page):
    gaps = [tally(page.entries(f"Table {n}")).largest_gap for n in (1, 2, 3, 4)]
    assert gaps[0] < 1e-4 and gaps[1:] == pytest.approx([0.503, 0.038, 0.076], abs=1e-3)
    row = page.cells("Table 3").loc["20"]
    gain = row[["printed", "correct"]].astype(float).diff(4).iloc[-1]
    assert gain.printed / gain.correct > 100
    assert page.table("slopes").abs().max(axis=None) < 0.011


def test_table_5_is_formula_44_beside_the_exact_probabilities(page):
    formula = SHARES / (SHARES + CAPITAL[:, None])
    assert list(page.cells("Table 5").correct) == pytest.approx(formula.ravel(), abs=1e-14)
    for shown, name in [
        ("this chapter's Pareto claims", "Pareto(3, 2), c = 6"),
        ("Pareto(2, 1) at a loading of 1", "Pareto(2, 1), loading 1"),
    ]:
        assert page.table(shown).to_numpy() == pytest.approx(np.array(INVERTED[name]), abs=1e-11)


def test_the_algorithm_on_the_page_is_the_package_s_and_of_fourth_order(page):
    errors = page.table("order").iloc[:, 0]
    ends = [block_by_block(lambda u, x: u - x, np.ones_like, h, 4)[1][-1] for h in errors.index]
    assert list(errors) == pytest.approx(np.abs(ends - np.cos(4)), rel=1e-5)
    assert -np.diff(np.log2(errors)) == pytest.approx(4, abs=0.02)


def test_only_the_right_kernel_gives_the_closed_form(page):
    kernels = page.table("kernels")
    truth = 2 / 3 * np.exp(-2 / kernels.index.to_numpy() / 6)
    assert list(kernels["right kernel"]) == pytest.approx(truth, abs=1e-8)
    assert kernels["printed kernel"].iloc[[0, -1]].tolist() == pytest.approx(
        [truth[0], -0.805], abs=1e-4
    )


def test_the_factor_for_a_stiff_block():
    z = 300.0
    _, g = block_by_block(lambda u, x: z, np.ones_like, step=1, end=2)  # g is exp(-z u)
    assert g[-1] == pytest.approx((1 - z + z**2 / 3) / (1 + z + z**2 / 3))


def test_the_independent_checks_agree(page):
    gap, correct, simulated, error = page.table("check").to_numpy().T
    assert gap.max() < 1e-8
    assert np.all(np.abs(simulated - correct) < 4 * error) and error.max() < 1e-3


def test_the_best_shares(page):
    best = page.table("best shares").to_numpy()
    assert best[:, ::2] == pytest.approx(best[:, 1::2], abs=1e-6)
    limits = [shape / (shape - 1) * (1 - 0.5 / 0.7) for shape in (2, 2, 3)]
    assert list(page.values("best share by shape").values()) == pytest.approx(limits, abs=5e-3)
    noisy = page.values("noisy shares")
    share = optimize.fminbound(lambda k: exponential_ruin(2, 2 * k, 6 * k, 1), 0.01, 1)
    assert noisy == pytest.approx({"exponential": share, "Pareto": 0.307}, abs=5e-4)


def test_which_conclusions_stand(page):
    standing = {s: outcome for s, outcome in page.outcomes.items() if outcome != "fails"}
    assert len(page.outcomes) == 13
    assert standing == {
        "Quota share lowers ruin, for both kinds of claims and in both models.": "holds",
        "Excess of loss lowers ruin slightly for exponential claims.": "holds",
        "Reinsurance lowers ruin more for Pareto than for exponential claims.": "holds in part",
        "Without diffusion it is best to cede everything.": "holds",
        "Formula (43) and the formula after (44) give the best shares for large capital.": (
            "holds in part"
        ),
    }


def test_other_parameters():
    other = run("kasumo2018", premium_rate=5.0, volatility=0.5, exponential_mean=1.5)
    assert not other.applies and "no longer applies" in other.text
    no_cover = other.cells("Table 3").correct.to_numpy()[::5]
    assert no_cover == pytest.approx(exponential_ruin(CAPITAL, 1.5, 5, 0.5), abs=1e-8)


def test_solution_1(solutions):
    unit = solutions.table("unit")
    truth = [exponential_ruin(2, 2 * k, 6 * k, 1) for k in unit.index]
    assert list(unit["quota share"]) == pytest.approx(truth, abs=1e-8)
    assert list(unit["rescaled"]) == pytest.approx(truth, abs=1e-8)
    assert all(unit["lower bound"] < truth)


def test_solution_2(solutions):
    found = list(solutions.values("rounded start").values())
    assert found == pytest.approx([6 * math.log(202 / 3), 2, 0.01], rel=1e-5)


def test_solution_3(solutions):
    stiff = solutions.table("stiff")
    assert list(stiff["error"]) == pytest.approx(list(stiff["predicted error"]), rel=0.2)
    assert list(stiff["error"] < 5e-5) == [False, False, False, True, True]


def test_solution_4(solutions):
    finest = solutions.table("jump").iloc[-1]
    assert [finest["order"], finest["order, averaged"]] == pytest.approx([1, 2], abs=0.02)


def test_solution_5(solutions):
    def log_ruin(k, u):
        loading = (0.7 * k - 0.2) / k
        return -math.log(1 + loading) - loading / (1 + loading) * u / (2 * k)

    shares = solutions.table("margin")["best share"]
    truth = [optimize.fminbound(log_ruin, 0.3, 1, args=(u,)) for u in shares.index]
    assert list(shares) == pytest.approx(truth, abs=1e-4)


def test_solution_6(solutions):
    assert list(solutions.table("referee").all(axis=1)) == [True, False, True, False]
