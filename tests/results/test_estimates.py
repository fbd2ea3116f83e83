"""Design points, α and partial factors, against closed forms."""

import math
import re

import numpy as np
import pytest
from scipy.special import ndtri

import distrel
from tests.problem.variables import variable

SPREADS = {"r": 0.1, "a": 0.05, "s": 0.25}
"""Of the logarithms."""


def lognormal(median, spread, **more):
    mean = median * math.exp(spread**2 / 2)
    return variable("lognormal", mean=mean, cov=math.sqrt(math.expm1(spread**2)), **more)


def plane(tmp_path, load, method, **tables):
    variables = {
        "r": lognormal(10, SPREADS["r"], characteristic=0.05),
        "a": lognormal(1, SPREADS["a"]),
        "s": lognormal(load, SPREADS["s"], characteristic=0.98),
    }
    job = distrel.Job(variables, lambda r, a, s: r * a - s, method=method, seed=1, **tables)
    return distrel.run(job, tmp_path / "c", workers=0)


@pytest.mark.parametrize(("method", "load"), [("form", 4), ("form", 14), ("auto", 4)])
def test_a_plane_in_lognormals(method, load, tmp_path):
    result = plane(tmp_path, load, method)
    length = math.hypot(*SPREADS.values())
    alpha = {name: s / length * (-1 if name == "s" else 1) for name, s in SPREADS.items()}
    beta = math.log(10 / load) / length
    (region,) = result.regions
    assert region["alpha"] == pytest.approx(alpha, abs=6e-3)
    assert region["partial_factors"] == pytest.approx(
        {
            "r": math.exp(SPREADS["r"] * (ndtri(0.05) + alpha["r"] * beta)),
            "s": math.exp(SPREADS["s"] * (-alpha["s"] * beta - ndtri(0.98))),
        },
        rel=3e-3,
    )
    assert re.search(
        r"matter most +in region 1: s \(alpha -0.9[12]\), r \(alpha \+0.3.\), a ", repr(result)
    )


def test_alpha_gives_the_fractile_of_a_correlated_variable_whatever_its_place(tmp_path):
    variables = {"r": variable("normal", mean=10, std=1), "s": variable("normal", mean=5, std=2)}
    job = distrel.Job(variables, lambda r, s: r - s, correlation=[["r", "s", -0.5]], method="form")
    result = distrel.run(job, tmp_path / "c", workers=0)
    (region,) = result.regions
    assert region["alpha"] == pytest.approx({"r": 2 / np.sqrt(7), "s": -2.5 / np.sqrt(7)}, abs=1e-3)
    assert region["design_point"] == pytest.approx({"r": 60 / 7, "s": 60 / 7}, rel=1e-3)
    assert region["beta"] == pytest.approx(5 / np.sqrt(7), rel=1e-3)
    assert region["partial_factors"] == {}


def test_a_field_has_one_alpha(tmp_path):
    field = {"points": np.linspace(0, 1, 8), "correlation": "gaussian", "length": 1e3}
    soil = variable("normal", mean=10, std=1, field=field, characteristic=0.05)
    variables = {"soil": soil, "s": variable("normal", mean=6, std=1)}
    job = distrel.Job(variables, limit_states={"g": "mean(soil) - s"}, method="form")
    (region,) = distrel.run(job, tmp_path / "c", workers=0).regions
    assert region["alpha"] == pytest.approx({"soil": 0.7071, "s": -0.7071}, abs=1e-3)
    assert region["partial_factors"] == pytest.approx({"soil": (10 - 1.645) / 8}, rel=1e-3)
