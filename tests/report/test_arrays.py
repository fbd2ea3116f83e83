"""Where along an array it fails, and how far the outputs are learnt."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import distrel
from distrel.problem.formulas.expression import Expression
from distrel.report import arrays, outputs
from distrel.report.evidence import collect

KNOWN = {"s": np.array([[1.0, -7, 3, 5], [6, 2, -1, 0]]), "r": np.array([4.0, 9])}


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("r - max(s)", [3, 0]),
        ("min(r - abs(s))", [1, 0]),
        ("r - 2 * max(s[1:3])", [2, 1]),
        ("r - s[-1]", [3, 3]),
        ("r - max(s[0], s[2], 5)", [-1, 0]),
        ("r - mean(s)", None),
    ],
)
def test_the_entry_that_decides(text, entries):
    found = arrays.governing(Expression(text).steps, KNOWN, "s")
    assert (found if found is None else found.tolist()) == entries


def test_shares_and_fractiles_match_closed_forms(tmp_path):
    def model(x, y):
        return {"s": np.array([0.1 * x, x, 0.0, y - 0.3, 0.5 * y]), "total": 3 * x + 4 * y}

    variables = {"x": stats.norm(), "y": stats.norm()}
    job = distrel.Job(variables, model, limit_states={"g": "3 - max(s)"}, seed=1)
    distrel.run(job, tmp_path / "c", workers=0)
    found = collect(distrel.open_campaign(tmp_path / "c"))
    (profile,) = arrays.profiles(found)
    share = ndtr(-3) / (ndtr(-3) + ndtr(-3.3))
    assert profile.shares == pytest.approx([0, share, 0, 1 - share, 0], abs=0.04)
    assert len(arrays.along(found).axes) == 2
    (total,) = outputs.distributions(found)
    assert [q.value for q in total.quantiles] == pytest.approx(5 * ndtri(outputs.RANKS), abs=0.2)
    assert total.quantiles[3].learnt


def test_a_tail_that_no_simulation_reached_is_named(report_of):
    job = distrel.Job({"x": stats.norm()}, lambda x: 3 - x, seed=1)
    page = report_of(job, "method.name=mc", "method.population=20")[1].read_text()
    assert "The lower and the upper tail of g are not learnt" in page
    assert "mathdefault" not in page
