"""Derived and categorical variables, in the formulas of a job."""

import numpy as np
import pytest
from scipy import stats

from distrel.errors import InputError
from tests.problem.variables import job_of, stored, variable

NORMAL = variable("normal", mean=10, std=1)
SOIL = variable("categorical", values=["sand", "clay", "peat"], probabilities=[0.5, "30%", 0.2])
GRADE = variable("categorical", values=[355, 235, 275.5])
FIELD = NORMAL | {"field": {"points": [0, 1, 2], "correlation": "exponential", "length": 4}}
U = np.random.default_rng(0).standard_normal((4000, 3))


def margins(job):
    x = job.space.to_physical(U[:, : job.space.dimension])
    return job.limit_values(x, {})[:, 0], x


def test_a_formula_serves_in_limit_states_and_parameters_in_any_order():
    variables = {
        "twice": "2 * net",
        "b": variable("normal", mean="twice", std="e1"),
        "net": "a - 1e1",
        "e1": "width / 4",
        "a": NORMAL,
        "width": 2,
    }
    job = job_of(variables, limit_states={"g": "b - net^2"})
    expected = 2 * U[:, 1] + 0.5 * U[:, 0] - U[:, 1] ** 2
    assert margins(job)[0] == pytest.approx(expected)
    assert job.warnings == []
    space = stored(job.space).with_constants({"width": 8})
    assert space.as_written(space.to_physical(np.ones(2))) == pytest.approx(
        {"b": 4, "a": 11, "twice": 2, "net": 1, "e1": 2}
    )
    assert space.variables["b"].in_words() == "mean = twice, std = e1"


def test_a_formula_serves_in_copulas_fields_and_designs():
    field = FIELD | {"field": FIELD["field"] | {"length": "2 * half"}}
    variables = {"a": NORMAL, "b": NORMAL, "f": field, "k": 4, "half": "k / 2", "w": 1}
    job = job_of(
        variables | {"area": "where(w > 2, w^2, 4)", "level": "mean(f)"},
        dependence={"copulas": [{"variables": ["a", "b"], "family": "frank", "tau": "half / 4"}]},
        limit_states={"g": "area * level - a"},
        design={"minimize": "area", "bounds": {"w": [1, 5]}, "beta": 3},
        method="auto",
    )
    assert job.space.fields[0].layout.lengths == (4,)
    assert job.space.copulas[0].strength(job.space.constants)[0] == 0.5
    assert job.question.formulas(np.array([[1.0], [3.0]])).ravel().tolist() == [4, 9]


def test_a_formula_that_nothing_uses_is_warned_of():
    job = job_of({"a": NORMAL, "idle": "2 * a"}, limit_states={"g": "a"})
    assert [warning.split()[0] for warning in job.warnings] == ["variables.idle"]


def test_categories_have_their_probabilities_and_choose_numbers():
    strength = variable(
        "normal", mean="where(soil == 'clay', 1, where('peat' != soil, 2, 3))", std=1
    )
    job = job_of({"soil": SOIL, "grade": GRADE, "s": strength}, limit_states={"g": "grade - s"})
    g, x = margins(job)
    given = stored(job.space).inputs.over(x, {})
    for label, chance, mean in (("sand", 0.5, 2), ("clay", 0.3, 1), ("peat", 0.2, 3)):
        rows = given["soil"] == label
        assert stats.binomtest(int(rows.sum()), len(x), chance).pvalue > 0.001
        assert given["s"][rows] == pytest.approx(mean + U[rows, 2])
    assert g == pytest.approx(given["grade"] - given["s"])
    assert job.space.marginals[1].table == pytest.approx(np.array([[0, 1, 2], [1 / 3] * 3]))
    assert job.space.discrete == ("soil", "grade")


def test_probabilities_may_use_other_variables_and_be_zero():
    soil = SOIL | {"probabilities": ["where(a > 10, 1, 0)", 0, "where(a > 10, 0, 1)"]}
    job = job_of({"a": NORMAL, "soil": soil})
    given = job.space.inputs.over(margins(job)[1], {})
    assert given["soil"].tolist() == np.where(U[:, 0] > 0, "sand", "peat").tolist()


@pytest.mark.parametrize(
    ("variables", "tables", "message"),
    [
        ({"p": "q + 1", "q": "2 * p"}, {}, "cycle: (p|q) uses"),
        ({"p": "a + 1", "a": NORMAL | {"mean": "p"}}, {}, "cycle: a uses a"),
        ({"p": "2 * stress"}, {}, r"variables.p: .*'stress'.*goes in \[limit_states\]"),
        ({"p": "12 mm"}, {}, "variables.p: must be a finite number, a formula"),
        ({"p": "-inf"}, {}, "variables.p: must be a finite number"),
        ({"p": "sqrt(a - 7)"}, {}, r"variables.p: this is not a finite number at a = [67]"),
        ({"p": "1 / k", "k": 0}, {}, "variables.p: this is not a finite number"),
        ({"p": "2 * f", "f": FIELD}, {}, "variables.p: this is an array"),
        ({"x": "2 * a", "f": FIELD | {"mean": "x"}}, {}, "'x' is both a variable and a part"),
        ({f"p{i + 1}": f"p{i} * p{i}" for i in range(60)} | {"p0": "a"}, {}, "longer than"),
        ({"p": "2 * a"}, {"correlation": [["p", "a", 0.5]]}, "p is a formula"),
        ({"p": "2 * a"}, {"sweep": {"p": [1, 2]}}, "sweep.p: this variable is a formula"),
        (
            {"p": "log(k)", "k": 1},
            {"sweep": {"k": [-1]}, "limit_states": {"g": "a - p"}, "method": "auto"},
            "at k = -1: variables.p",
        ),
        ({}, {"limit_states": {"g": "3 - soil"}}, "limit_states.g: soil is categorical"),
        ({"a": NORMAL | {"mean": "soil"}}, {}, "variables.a: soil is categorical"),
        ({"p": "where(soil == 'cley', 1, 2)"}, {}, "no value 'cley'. Did you mean 'clay'"),
        ({"p": "where(a == 'clay', 1, 2)"}, {}, "a is compared with a text"),
        ({}, {"correlation": [["soil", "a", 0.5]]}, "soil is categorical"),
        ({}, {"method": "form"}, "form cannot take the discrete variable soil"),
        ({"soil": SOIL | {"characteristic": 0.05}}, {}, "takes no characteristic"),
        ({"soil": SOIL | {"values": ["a", "b", "a"]}}, {}, "'a' is listed twice"),
        ({"soil": SOIL | {"values": [1, "b", 1.0]}}, {}, "listed twice"),
        ({"soil": SOIL | {"values": ["a", ["b"], "c"]}}, {}, "a number or a text"),
        ({"soil": SOIL | {"values": ["a", "b"]}}, {}, "2 values and 3 probabilities"),
        ({"soil": variable("categorical")}, {}, "two values or more"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(variables, tables, message):
    with pytest.raises(InputError, match=message):
        job_of({"a": NORMAL, "soil": SOIL} | variables, **tables)
