"""Designs against closed forms, through whole campaigns."""

import json

import numpy as np
import pytest
from scipy.special import ndtr

import distrel
from distrel.report.page import render
from tests.problem.variables import variable
from tests.support.campaigns import threaded_cluster, write_job
from tests.support.commands import invoke

NORMAL = variable("normal", mean=0, std=1)


def two_modes(x, y, a, b):
    return {"first": a - x, "second": b - y}


def job(model=two_modes, method=None, **design):
    design = {"minimize": "a + 2 * b", "bounds": {"a": [1, 6], "b": [1, 6]}} | design
    variables = {"x": NORMAL, "y": NORMAL, "a": 5, "b": 5}
    return distrel.Job(variables, model, design=design, method=method, seed=1)


@pytest.mark.slow
def test_each_target_a_catalogue_and_a_constraint(tmp_path):
    """The catalogue's next size is 3.5, and the constraint then keeps b above what it needs."""
    seen = []

    def model(x, y, a, b):
        seen.append(a)
        return two_modes(x, y, a, b)

    tables = {"bounds": {"b": [1, 6]}, "choices": {"a": [2, 2.8, 3.5, 5]}}
    asked = job(model, beta={"first": 3}, pf={"second": 0.05}, constraints=["b - a + 1"], **tables)
    result = distrel.run(asked, tmp_path / "c", workers=0)
    design = result.design
    assert result.converged
    assert set(seen) <= {2, 2.8, 3.5, 5}
    assert design["values"] == pytest.approx({"a": 3.5, "b": 2.5}, abs=1e-3)
    assert design["cost"] == pytest.approx(8.5, abs=2e-3)
    first, second = design["targets"]
    assert (first["pf"], first["binds"]) == (pytest.approx(ndtr(-3.5), rel=0.05), True)
    assert (second["pf"], second["binds"]) == (pytest.approx(ndtr(-2.5), rel=0.15), False)
    assert result.pf == pytest.approx(1 - ndtr(3.5) * ndtr(2.5), rel=0.05)
    assert [step["cost"] for step in design["stricter"][:2]] == pytest.approx([8.5] * 2, abs=2e-3)
    page = render(distrel.open_campaign(tmp_path / "c"))
    assert all(text in page for text in ("<strong>binds", "does not bind", "Each β higher by"))


@pytest.mark.slow
def test_a_system_target_is_shared_out_by_sampled_pf_and_a_resume_changes_nothing(tmp_path):
    """FORM would put both at β = 3, which fails twice as often as allowed."""
    asked = job(minimize="a + b", beta=3)
    whole = distrel.run(asked, tmp_path / "whole", workers=0)
    a, b = whole.design["values"].values()
    assert 0.9 < (1 - ndtr(a) * ndtr(b)) / ndtr(-3) < 1.02
    assert whole.design["cost"] == pytest.approx(2 * 3.2051, rel=0.01)
    part = distrel.run(asked, tmp_path / "c", workers=0, overrides=["method.max_calls=12"])
    assert part.stop_reason == "max_calls"
    assert distrel.run(asked, tmp_path / "c", workers=0) == whole
    reuse = [f"method.reuse=[{json.dumps(str(tmp_path / 'c'))}]"]
    again = distrel.run(asked, tmp_path / "again", workers=0, overrides=reuse)
    assert (again.calls, again.converged) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_cheaper_of_two_basins_in_batches(asynchronous, tmp_path):
    def humps(x, a):
        return 4 * np.exp(-((a - 2) ** 2)) + 4 * np.exp(-((a - 5) ** 2)) - x

    design = {"minimize": "a", "bounds": {"a": [0.5, 7]}, "beta": 3}
    method = {"asynchronous": asynchronous}
    asked = distrel.Job({"x": NORMAL, "a": 5}, humps, design=design, method=method, seed=1)
    with threaded_cluster(2, 2) as client:
        result = distrel.run(asked, tmp_path / "c", client=client)
    assert result.converged
    assert result.design["cost"] == pytest.approx(2 - np.sqrt(np.log(4 / 3)), rel=0.01)


def test_if_no_design_will_do_the_safest_is_returned(tmp_path, capsys):
    path = write_job(tmp_path)
    design = '\n[design]\nminimize = "area"\nbounds = { area = [0.7, 1] }\nbeta = 4\n'
    path.write_text(path.read_text() + design)
    code, out, _ = invoke(
        capsys, "run", path, "--campaign", tmp_path / "c", "--workers=0", "--json"
    )
    result = json.loads(out)
    assert (code, result["stop_reason"]) == (3, "infeasible")
    assert result["design"]["values"] == pytest.approx({"area": 1.0}, abs=1e-3)
    assert result["design"]["targets"][0]["met"] is False
    assert result["beta"] == pytest.approx(4 / np.sqrt(2), abs=0.02)
