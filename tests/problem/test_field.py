import itertools
import json

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import spatial, stats

from distrel.errors import InputError
from distrel.job.job import Job
from distrel.problem.fields import karhunen_loeve
from tests.problem.variables import job_of, stored, variable

LINE = np.linspace(0, 10, 101)
GRID = np.array(list(itertools.product(range(12), repeat=2)), dtype=float)


def entry(points=LINE, correlation="exponential", length=4, **keys):
    layout = {"points": points, "correlation": correlation, "length": length, **keys}
    return variable("lognormal", mean=10, std=2, field=layout)


def field_of(*arguments, **keys):
    return stored(job_of({"soil": entry(*arguments, **keys)}).space).fields[0]


@pytest.mark.parametrize(
    ("kernel", "oracle"),
    [
        ("exponential", ot.ExponentialModel([6, 3], [1])),
        ("gaussian", ot.SquaredExponential([6 / 2**0.5, 3 / 2**0.5], [1])),
        ("matern32", ot.MaternModel([6, 3], [1], 1.5)),
        ("matern52", ot.MaternModel([6, 3], [1], 2.5)),
    ],
)
def test_all_terms_give_the_correlation_of_openturns(kernel, oracle):
    shapes = field_of(GRID[::3], kernel, {"y": 3, "x": 6}, variance=1).shapes
    assert shapes.T @ shapes == pytest.approx(np.array(oracle.discretize(GRID[::3])), abs=1e-7)


def test_the_variance_kept_is_that_of_the_exact_eigenvalues():
    # Ghanem and Spanos (1991), with the length of the domain: 2 / (1 + w²) with w tan(w/2) = 1.
    cells = (np.arange(400) + 0.5) / 400
    assert field_of(cells, length=1, terms=1).kept == pytest.approx(2 / (1 + 1.306542**2), 1e-4)
    field = field_of(cells, length=1, variance=0.98)
    assert np.sum(field.shapes**2) / 400 == pytest.approx(field.kept)
    assert np.sum(field.shapes[:-1] ** 2) / 400 < 0.98 <= field.kept


def test_by_default_each_point_has_the_whole_distribution():
    field = field_of()
    assert field.leading < field.count < 30
    correlation = field.shapes.T @ field.shapes
    assert np.diag(correlation) == pytest.approx(1)
    assert correlation == pytest.approx(np.exp(-abs(LINE[:, None] - LINE) / 4), abs=0.07)
    u = stats.norm.ppf(stats.qmc.Sobol(field.count, rng=0).random(2**12))
    values = field.values(dict(zip(field.terms, u.T, strict=True)))
    assert values.mean(axis=0) == pytest.approx(10, rel=0.002)
    assert values.std(axis=0) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("direct", "pinned"),
    [
        (1200, [0.6859799, 0.4829243, -0.1116388, 0.0932005]),
        (10, [0.6859799, 0.4829243, -0.1117378, 0.0933519]),
    ],
)
def test_terms_mean_the_same_on_any_machine(direct, pinned, monkeypatch):
    """A square has equal eigenvalues, so rounding alone would turn their vectors."""
    monkeypatch.setattr(karhunen_loeve, "_DIRECT", direct)
    noise = np.random.default_rng(0).standard_normal(GRID.shape) * 1e-14
    one, other = (
        karhunen_loeve.expand(p / 9, "exponential", 14, 1, True) for p in (GRID, GRID + noise)
    )
    assert one.shapes == pytest.approx(other.shapes, abs=1e-7)
    # Stored campaigns hold only the terms, so these numbers may never change.
    assert one.shapes[[0, 1, 13, 23], 5] == pytest.approx(pinned, abs=1e-6)
    exact = np.linalg.eigvalsh(np.exp(-spatial.distance.cdist(GRID, GRID) / 9))[::-1]
    assert np.sum(one.shapes[:14] ** 2, axis=1) == pytest.approx(exact[:14], rel=1e-3)


def test_its_parameters_may_use_coordinates_constants_and_variables():
    soil = entry({"depth": [0, 5]}, length="reach") | {"mean": "top + rise * depth"}
    job = job_of({"soil": soil, "top": stats.uniform(8, 4), "rise": 2, "reach": 3})
    inputs = stored(job.space).inputs
    values = inputs.over(np.array([[0, 0, 9.0], [0, 0, 11.0]]), {"rise": np.array([2, 1])})["soil"]
    means = np.array([[9, 19], [11, 16]])
    assert values == pytest.approx(means / np.sqrt(1 + (2 / means) ** 2))
    assert inputs.behind(["soil"]) == {"soil", "soil.term1", "soil.term2", "top", "rise"}
    assert not any("rise" in text or "reach" in text for text in job.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n1.5,0\n0,2\n",
        ",x,y\n0,0,0\n1,1.5,0\n2,0,2\n",
        "Cell centres;\n\nid;x [m];y [m]\nc1;0;0\nc2;1,5;0\nc3;0;2\n",
        "x\ty\n[m]\t[m]\n0\t0\n1.5\t0\n0\t2\n",
        "# x y\n0.0e+00 0.0e+00\n1.5e+00 0.0e+00\n0.0e+00 2.0e+00\n",
        '"x" "y"\n"1" 0 0\n"2" 1.5 0\n"3" 0 2\n',
        "id,x,y\n,-,-\n1,0,0\n2,1.5,0\n3,0,2\n",
        "0,0\n1.5,0\n0,2",
        "y,x\n0,0\n0,\uff11\uff0e\uff15\n2,0\n",
        "x,y,remarks\n0,0,edge\n1.5,0,\n0,2,checked\n",
    ],
)
def test_points_are_read_as_they_were_saved_and_kept_with_the_job(tmp_path, text):
    (tmp_path / "cells.csv").write_text(text)
    job = job_of({"soil": entry(tmp_path / "cells.csv")})
    (tmp_path / "cells.csv").unlink()
    layout = Job.restore(json.loads(json.dumps(job.describe()))).space.fields[0].layout
    assert (layout.coordinates, layout.columns) == (("x", "y"), ((0, 1.5, 0), (0, 0, 2)))
    assert job.doubts == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n#REF!,0\n0,2\n", "line 3 has no x"),
        ("id,x\n1,1\n2,2\nTotal,3\n", "line 4 sums up the others"),
    ],
)
def test_no_point_is_dropped_or_added_in_silence(tmp_path, text, message):
    (tmp_path / "cells.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        job_of({"soil": entry(tmp_path / "cells.csv")})


def layout_of(points, **keys):
    job = job_of({"soil": entry(points, **keys)})
    layout = Job.restore(json.loads(json.dumps(job.describe()))).space.fields[0].layout
    return dict(zip(layout.coordinates, layout.columns, strict=True)), layout.lengths


def test_columns_choose_and_order_the_coordinates_of_any_table(tmp_path):
    frame = pd.DataFrame({"x": [0.0, 5, 9], "area": 2, "depth [m]": [1.0, 2, 1]})
    frame.to_csv(tmp_path / "p.csv")
    frame.to_excel(tmp_path / "p.xlsx", sheet_name="mesh")
    sources = [frame, frame.to_dict("list"), frame.to_dict("records"), *tmp_path.glob("p.*")]
    for points in sources:
        found, lengths = layout_of(points, columns=["Depth", "x"], length=[1, 20])
        assert ([*found.items()], lengths) == ([("Depth", (1, 2, 1)), ("x", (0, 5, 9))], (1, 20))
        with pytest.raises(InputError, match="no column 'z'"):
            layout_of(points, columns=["z", "x"])
    assert list(layout_of(tmp_path / "p.xlsx", sheet="mesh", columns="x")[0]) == ["x"]


def test_columns_without_headings_are_named_or_chosen_by_place(tmp_path):
    nodes = np.array([[1, 0, 0], [2, 1.5, 0], [3, 0, 2], [4, 1.5, 2]])
    np.savetxt(tmp_path / "p.csv", nodes, "%g", ",")
    with pytest.raises(InputError, match=r'columns = \["column 2", "column 3"\] if it numbers'):
        layout_of(tmp_path / "p.csv")
    for points in (nodes, tmp_path / "p.csv"):
        found, _ = layout_of(points, columns=["column 2", "column 3"])
        assert [*found.values()] == [(0, 1.5, 0, 1.5), (0, 0, 2, 2)]
        assert layout_of(points, columns=["x", "s", "depth"])[0]["depth"] == (0, 0, 2, 2)
        with pytest.raises(InputError, match="could name them in order, or choose among x, y, z"):
            layout_of(points, columns=["depth", "x", "y"])


def test_the_heading_of_pandas_is_no_point(tmp_path):
    pd.DataFrame([[0.5, 1], [1.5, 2], [3, 0]], dtype=float).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match=r"line 1 \(0, 1\) could be a heading"):
        layout_of(tmp_path / "p.csv")
    assert layout_of(tmp_path / "p.csv", header=True)[0] == {"x": (0.5, 1.5, 3), "y": (1, 2, 0)}
    assert layout_of(tmp_path / "p.csv", header=False)[0]["x"] == (0, 0.5, 1.5, 3)


def test_doubtful_fields_are_warned_of():
    points = {"x": [0, 1, 2], "area": [1, 3, 1]}
    assert "'area' of its points is taken for a coord" in job_of({"f": entry(points)}).doubts[0]
    assert job_of({"f": entry(points, columns=["x"])}).doubts == []
    mixed = {"x [m]": [0, 1, 2], "z [mm]": [0, 900, 0]}
    assert "are in mm and in m" in job_of({"f": entry(mixed, length=[1, 900])}).doubts[0]
    assert "keep only 6" in job_of({"f": entry(length=3, terms=2)}).doubts[0]


@pytest.mark.parametrize(
    ("soil", "message"),
    [
        (entry(length=0), "field: length must be positive"),
        (entry(length=[1, 2]), "one for each of x"),
        (entry(length="load"), "'load', which is not a constant"),
        (entry(correlation="exponentail"), "Did you mean 'exponential'"),
        (entry(variance=4), "variance is the share to keep"),
        (entry(lenght=4), "field.lenght: unknown key. Did you mean 'length'"),
        (entry(np.ones((5, 4))), "4 columns"),
        (entry([1]), "two points or more"),
        (entry(np.arange(20_001)), "more than the limit of 20,000"),
        (entry() | {"std": "5 - x"}, "std must be positive, not 0"),
        (entry() | {"std": "load"}, r"at load = -0.\d+, 2.\d standard deviations"),
    ],
)
def test_what_is_no_field_is_refused_by_name(soil, message):
    with pytest.raises(InputError, match=f"^variables.soil: .*{message}"):
        job_of({"soil": soil, "load": stats.norm(2, 1)})


def test_a_field_is_neither_paired_nor_used_in_a_parameter():
    with pytest.raises(InputError, match="soil is a field, which cannot be paired"):
        job_of({"soil": entry(), "load": stats.norm()}, correlation=[["load", "soil", 0.3]])
    with pytest.raises(InputError, match="load: a parameter uses the field soil"):
        job_of({"soil": entry(), "load": variable("normal", mean="soil", std=1)})
