"""Derived and categorical variables on their way to a model, to the user, and into later jobs."""

import csv
import io
import sys
from math import log

import pytest
from scipy.special import ndtr

import distrel
from distrel.errors import InputError
from tests.problem.variables import variable
from tests.support.commands import invoke

LOADS = {"north.th": 1.0, "=kobe, <b>": 3.0, "2": 2.0}
VARIABLES = {
    "motion": variable("categorical", values=list(LOADS), probabilities=[0.3, 0.4, 0.3]),
    "shortfall": variable("normal", mean=0, std=1),
    "nominal": 4.5,
    "depth": "nominal - shortfall",
}
PF = 0.3 * ndtr(-3.5) + 0.4 * ndtr(-1.5) + 0.3 * ndtr(-2.5)


def solve(motion, depth):
    return {"reserve": depth - LOADS[motion]}


def job(variables=(), **method):
    return distrel.Job(
        VARIABLES | dict(variables), solve, limit_states={"g": "reserve"}, method=method, seed=1
    )


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    path = tmp_path_factory.mktemp("motions") / "first"
    assert not distrel.run(job(max_calls=8), campaign=path, workers=0).converged
    return path, distrel.run(job(max_calls=100), campaign=path, workers=0)


def exported(capsys, path):
    code, out, _ = invoke(capsys, "export", path)
    assert code == 0
    return out, list(csv.DictReader(io.StringIO(out)))


@pytest.mark.slow
def test_a_resumed_campaign_finds_pf_and_shows_the_values_as_written(campaign, capsys, tmp_path):
    path, result = campaign
    assert result.converged
    assert result.pf == pytest.approx(PF, rel=0.06)
    region = max(result.regions, key=lambda region: region["share"])
    assert region["design_point"]["motion"] == "=kobe, <b>"
    assert region["design_point"]["depth"] == pytest.approx(3, abs=0.1)
    assert list(region["alpha"]) == ["shortfall"]
    assert "motion = =kobe" in repr(result)
    for row in exported(capsys, path)[1]:
        assert float(row["depth"]) == 4.5 - float(row["shortfall"])
        assert float(row["reserve"]) == float(row["depth"]) - LOADS[row["motion"].lstrip("'")]
    assert invoke(capsys, "report", path, "--output", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert page.count("=kobe, &lt;b&gt;") >= 2
    assert "nominal - shortfall" in page
    predicted = distrel.open_campaign(path).predict(motion=["2", "north.th"], shortfall=1)
    assert predicted["reserve"] == pytest.approx([1.5, 2.5], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["campaign", "table"])
def test_reuse_goes_by_the_values_and_not_by_their_places(campaign, source, capsys, tmp_path):
    path, first = campaign
    if source == "table":
        (tmp_path / "runs.csv").write_text(exported(capsys, path)[0])
        path = tmp_path / "runs.csv"
    reordered = {"motion": variable("categorical", values=list(LOADS)[::-1])}
    again = job(reordered, reuse=[str(path)], max_calls=1)
    assert distrel.run(again, campaign=tmp_path / "second", workers=0).reused == first.calls
    for row in exported(capsys, tmp_path / "second")[1]:
        assert float(row["reserve"]) == float(row["depth"]) - LOADS[row["motion"].lstrip("'")]
    with pytest.raises(InputError, match=r"formula of depth was changed|not run with depth"):
        distrel.run(
            job({"depth": "nominal - 2 * shortfall"}, reuse=[str(path)]),
            campaign=tmp_path / "third",
            workers=0,
        )


@pytest.mark.slow
def test_a_campaign_does_not_go_on_with_other_values_or_formulas(campaign):
    renamed = {"motion": VARIABLES["motion"] | {"values": list(LOADS)[::-1]}}
    with pytest.raises(InputError, match=r"motion\.values was changed.*mean something else"):
        distrel.run(job(renamed), campaign=campaign[0], workers=0, accept_changes=True)
    with pytest.raises(InputError, match=r"variables\.depth was changed"):
        distrel.run(job({"depth": "nominal + shortfall"}), campaign=campaign[0], workers=0)


@pytest.mark.slow
def test_a_sweep_moves_a_formula_that_a_vectorized_model_takes(tmp_path):
    def model(depth, area):
        return {"g": depth * area / 4 - 2}

    variables = {name: v for name, v in VARIABLES.items() if name != "motion"} | {"area": "2 * 2"}
    swept = distrel.Job(
        variables, {"python": model, "vectorized": True}, sweep={"nominal": [3, 4]}, seed=1
    )
    points = distrel.run(swept, campaign=tmp_path / "c", workers=0).sweep
    assert [point["pf"] for point in points] == pytest.approx(ndtr([-1, -2]), rel=0.06)


def test_a_mirrored_lognormal(tmp_path):
    loss = variable("lognormal", log_mean=-2.6, log_std=0.5, upper=0.225)
    variables = {"loss": loss, "efficiency": "0.975 - loss"}
    mirrored = distrel.Job(variables, limit_states={"g": "efficiency - 0.76"}, seed=1)
    pf = 1 - ndtr((log(0.215) + 2.6) / 0.5) / ndtr((log(0.225) + 2.6) / 0.5)
    assert distrel.run(mirrored, campaign=tmp_path / "c", workers=0).pf == pytest.approx(pf, 0.05)


SOLVER_JOB = f"""\
[variables]
motion = {{ distribution = "categorical", values = ["north.th", "{{{{ x }}}}"], p = [0.9, 0.1] }}
mesh = {{ distribution = "categorical", values = [0.25, 2], probabilities = [0.9, 0.1] }}
bolts = {{ distribution = "discrete", values = [3, 4], probabilities = [0.1, 0.9] }}
missing = "6 - bolts"
half = "mesh / 2"

[model]
command = [{sys.executable!r}, "-S", "-c", "import sys; sys.exit(open('deck').read())"]
templates = {{ deck = "deck.in" }}
outputs = {{ y = {{ file = "stdout", regex = "(.*)" }} }}
"""


def test_a_template_and_check_get_them_as_written(tmp_path, capsys):
    (tmp_path / "job.toml").write_text(SOLVER_JOB)
    deck = tmp_path / "deck.in"
    deck.write_text("{{ motion }}|{{ motion:>10 }}|m{{ mesh }}|{{ missing }}|{{ half:.3f }}")
    _, out, err = invoke(capsys, "check", tmp_path)
    assert "north.th|  north.th|m0.25|2|0.125" in err
    assert "medians (motion = north.th, mesh = 0.25, bolts = 4, missing = 2" in err
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert {"motion {{ x }} 0.1", "half mesh / 2 0.125"} <= set(lines)
    for placeholder, message in (("motion:.3f", "is a text"), ("mesh:d", "not a format")):
        deck.write_text(f"{{{{ {placeholder} }}}}")
        assert message in invoke(capsys, "check", tmp_path)[2]


def test_an_output_may_not_have_the_name_of_a_formula_that_a_limit_state_uses():
    clashing = distrel.Job(VARIABLES, lambda motion: 0, limit_states={"g": "depth - y"})
    with pytest.raises(InputError, match="'depth' is both a variable and an output"):
        clashing.system(["depth", "y"])
