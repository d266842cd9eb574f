import math

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from ruinbook import report
from ruinbook.estimate import Estimate
from ruinbook.report.exhibit import Exhibit

MARKUP = '"><em>A & B</em>'
LABELS = {"xlabel": "x", "ylabel": "y", "alt": "Two curves."}


def soup(display):
    return BeautifulSoup(display.html(), "html.parser")


@pytest.mark.parametrize(
    "display",
    [
        report.table(MARKUP, {MARKUP: [MARKUP], "b": [MARKUP]}, title=MARKUP),
        report.conclusions(MARKUP, [(MARKUP, True, MARKUP)]),
        report.Slider([0, 1], {MARKUP: {MARKUP: [0, 1]}}, **dict.fromkeys(LABELS, MARKUP)),
        report.compare(
            Exhibit(MARKUP, MARKUP, {(MARKUP, MARKUP): "1", (MARKUP, f"b: {MARKUP}"): "1"}),
            correct=[1, 2],
            **dict.fromkeys(["title", "corner", "cause", "effect"], MARKUP),
        ),
    ],
    ids=["table", "conclusions", "slider", "comparison"],
)
def test_text_is_never_taken_for_markup(display):
    page = soup(display)
    assert MARKUP in page.get_text()
    assert not page.find("em")


def test_maths_is_kept_but_prices_are_not_maths():
    page = soup(report.table("t", {"a": 1}, title=r"$\psi(u)$ from $5 to $10"))
    assert page.p.text == r"\(\psi(u)\) from $5 to $10"


def test_a_table_takes_frames_estimates_and_single_values():
    frame = pd.DataFrame({"ruin": [0.5, math.nan]}, index=pd.Index([0, 5], name="u"))
    cells = soup(report.table("t", frame, formats=".3f")).select("tbody :is(th, td)")
    assert [cell.text for cell in cells] == ["0", "0.500", "5", "–"]
    estimates = Estimate(np.array([0.5, 0.25]), np.zeros(2), "exact", "bound")
    assert report.table("t", {"u": [0, 1], "ruin": estimates}).columns["ruin"] == [0.5, 0.25]
    assert report.table("t", {"ruin": estimates[1]}).columns["value"] == [0.25]


def test_a_slider_puts_points_where_the_axes_say():
    frames = {"a": {"curve": [1, 10, 0, 100]}, "b": {"curve": 10}}
    page = soup(report.Slider([0, 1, 2, 4], frames, log=True, ylim=(1, 100), **LABELS))
    first, second = (path["d"] for path in page.select("g path"))
    assert first == "M0,1000 250,500 M1000,0"  # zero has no logarithm, and leaves a gap
    assert second == "M0,500 250,500 500,500 1000,500"
    assert page.find("text", string="10")["y"] == "50.00%"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: report.table("t", {"a": [1], "b": [1, 2]}), "one length"),
        (lambda: report.table("t", {"a": [1]}, formats={"b": ".2f"}), "formats"),
        (lambda: report.conclusions("p", [("s", "maybe", "e")]), "outcome"),
        (lambda: report.Slider([0, 1], {}, **LABELS), "start"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
