"""Predictions against the true model."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distrel
from tests.support.commands import invoke
from tests.support.workbooks import workbook

VARIABLES = {"a": stats.lognorm(0.2, scale=10), "b": stats.norm(0, 1), "limit": stats.norm(30, 1)}
ALONG = np.linspace(0, 1, 30)


def model(a, b, gain):
    a, b = np.asarray(a), np.asarray(b)
    shape = a[..., None] * np.sin(3 * ALONG + 0.1 * b[..., None])
    return {"peak": gain * a * np.exp(0.15 * b), "unused": np.sin(b / 2) + a / 10, "shape": shape}


def run(path, **method):
    states = {"g": "limit - peak", "h": "100 - max(shape)"}
    job = distrel.Job(VARIABLES | {"gain": 1.5}, model, limit_states=states, method=method, seed=1)
    distrel.run(job, path, workers=0)
    return distrel.open_campaign(path)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return run(tmp_path_factory.mktemp("predict") / "c.zarr", max_calls=16)


def test_the_bounds_are_narrow_and_hold(campaign):
    points = {name: VARIABLES[name].rvs(500, random_state=i) for i, name in enumerate("ab")}
    found = campaign.predict(points)
    inside = ~found["outside"]
    assert inside.mean() > 0.85
    for name, true in model(**points, gain=1.5).items():
        lower, upper = found[f"{name}_lower"], found[f"{name}_upper"]
        assert ((lower <= true) & (true <= upper))[inside].mean() >= 0.93
        assert np.median(upper - lower) < 0.3 * true.std(axis=0).mean()


def test_every_way_of_giving_points_agrees(campaign, tmp_path, capsys):
    (tmp_path / "p.csv").write_text("note;b;a\nx;0,5;10\ny;0,5;400\n")
    code, out, err = invoke(capsys, "predict", campaign.path, tmp_path / "p.csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert (code, [row["outside"] for row in rows]) == (0, ["0", "1"])
    assert "Left out: the column 'note'." in err
    assert "1 of the 2 points lie outside" in err
    for found in (
        campaign.predict(a=[10, 400], b=0.5),
        campaign.predict([[10, 0.5], [400, 0.5]]),
        campaign.predict([{"a": 10, "b": 0.5}, {"a": 400, "b": 0.5}]),
        campaign.predict(tmp_path / "p.csv"),
        campaign.predict(pd.DataFrame({"note": "x", "B": ["0,5", "0,5"], "a [m]": [10, 400]})),
        campaign.predict(workbook(tmp_path / "p.xlsx", one=[["a", "b"], [10, 0.5], [400, 0.5]])),
    ):
        assert found["peak_upper"] == pytest.approx([float(row["peak_upper"]) for row in rows])
        assert found["shape"][:, 29] == pytest.approx([float(row["shape[29]"]) for row in rows])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"a": 1}, "each of a, b"),
        ([[1, 2, 3]], "each of a, b"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "as many"),
        ({"a": [1, None], "b": 0}, "row 1 has no value for 'a'"),
        ({"a": "ten", "b": 0}, "row 0, column 'a': 'ten' is not a number"),
        ({"a": [], "b": []}, "no points"),
        ({"a": 10, "b": 0, "gain": 2}, "another gain than 1.5"),
        ({"a": 10, "b": 0, "Gain": 2}, "another gain than 1.5"),
    ],
)
def test_bad_points(campaign, points, message):
    with pytest.raises(distrel.InputError, match=message):
        campaign.predict(points)


def test_a_method_without_a_surrogate_predicts_too(tmp_path):
    found = run(tmp_path / "c", name="mc", population=30).predict(a=11, b=0.3)
    assert found["peak"] == pytest.approx([model(11, 0.3, 1.5)["peak"]], rel=1e-3)
    with pytest.raises(distrel.InputError, match="too few to predict"):
        run(tmp_path / "few", name="mc", population=3).predict(a=11, b=0.3)


def test_a_field_is_given_by_its_values(tmp_path):
    field = {"points": [0, 1, 2], "correlation": "exponential", "length": 2, "variance": 1}
    variables = {"soil": {"distribution": "normal", "mean": 5, "std": 1, "field": field}}
    method = {"name": "mc", "population": 15}
    job = distrel.Job(variables, lambda soil: soil @ [1, 2, 3], method=method, seed=1)
    distrel.run(job, tmp_path / "c", workers=0)
    found = distrel.open_campaign(tmp_path / "c").predict(soil=[[5, 5.5, 4], [4, 5, 5]])
    assert found["g"] == pytest.approx([28, 29], rel=0.01)


def test_where_the_model_crashes_is_outside(tmp_path):
    def hollow(a, b):
        return np.nan if a > 10 and b > 0 else a + b

    variables = {name: VARIABLES[name] for name in "ab"}
    job = distrel.Job(variables, hollow, method={"name": "mc", "population": 40}, seed=1)
    distrel.run(job, tmp_path / "c", workers=0)
    found = distrel.open_campaign(tmp_path / "c").predict(a=[11.5, 9], b=[0.7, -0.5])
    assert found["outside"].tolist() == [True, False]
