"""Cases that trouble ruin solvers, each with the source of its true value."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ruinbook as rb

CASES = json.loads((Path(__file__).parents[1] / "data" / "hard_cases.json").read_text())


def claims(spec):
    if "mixture" in spec:
        return rb.Mixture([claims(part) for part in spec["mixture"]], spec["weights"])
    return getattr(stats, spec["scipy"])(*spec["args"], scale=spec["scale"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    model = rb.RiskModel(claims(case["claims"]), **case["model"])
    if "treaty" in case:
        model = model.reinsure(rb.Treaty(**case["treaty"]), loading=case["reinsurer_loading"])
    call = getattr(rb, case["call"])
    if case["expect"] == "ValueError":
        with pytest.raises(ValueError, match="heavy-tailed"):
            call(model, **case["arguments"])
    else:
        found = call(model, **case["arguments"])
        assert np.abs(found.value - case["expect"]).max() <= case["tolerance"]
