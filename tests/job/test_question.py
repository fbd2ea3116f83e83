"""Bad sweeps and designs are refused before anything runs."""

import pytest

import distrel
from tests.problem.variables import variable

FIELD = {"points": [0, 1, 2], "correlation": "gaussian", "length": "reach"}
VARIABLES = {
    "r": variable("lognormal", mean="m", std=1),
    "soil": variable("normal", mean=0, std=1, field=FIELD),
    **{"m": 10, "a": 1, "idle": 2, "reach": 1},
    **{f"c{i}": 1 for i in range(21)},
}
DESIGN = {"minimize": "a", "bounds": {"a": [1, 2]}, "beta": 3}


def job(**tables):
    return distrel.Job(VARIABLES, limit_states={"g": "r * a - 5 - mean(soil)"}, **tables)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({}, "empty"),
        ({"aa": [1]}, "no such constant"),
        ({"r": [1]}, "is random"),
        ({"a": []}, "list of numbers"),
        ({"a": ["thick"]}, "list of numbers"),
        ({"a": {"from": 1, "to": 1, "count": 3}}, "must differ"),
        ({"a": {"from": 1, "to": 2, "count": 10**9}}, "limit of 10,000"),
        ({"a": range(1, 102), "m": range(1, 101)}, "10,100 points"),
        ({"idle": [1, 2]}, "idle has no effect"),
        ({"reach": [1, 2]}, "correlation length of soil"),
        ({"m": [-1, 5]}, "at m = -1"),
    ],
)
def test_a_bad_sweep(sweep, message):
    with pytest.raises(distrel.InputError, match=message):
        job(sweep=sweep)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": {}}, "name 0 constants"),
        ({"bounds": {f"c{i}": [0, 1] for i in range(21)}}, "name 21 constants"),
        ({"bounds": {"a": [2, 2]}}, "the lower first"),
        ({"bounds": {"a": []}}, "two finite numbers"),
        ({"bounds": {"a": [1, 2], "idle": [1, 2]}}, "idle has no effect"),
        ({"choices": {"a": [1, 2]}}, "has bounds too"),
        ({"minimize": "a * r"}, "r is random"),
        ({"minimize": "m"}, "same for every design"),
        ({"minimize": "a * price"}, "'price' is not a constant"),
        ({"constraints": ["a <= 1"]}, "is a comparison"),
        ({"constraints": ["a - 3"]}, "no design within the bounds"),
        ({"beta": None}, "no target"),
        ({"beta": 40}, "between 0 and"),
        ({"pf": 0.01}, "Keep one"),
        ({"beta": {"h": 3}}, "'h', which is not a limit state"),
    ],
)
def test_a_bad_design(change, message):
    with pytest.raises(distrel.InputError, match=message):
        job(design=DESIGN | change)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sweep": {"a": [1]}, "design": DESIGN}, "one question"),
        ({"design": DESIGN, "method": "form"}, "form cannot answer a .design"),
        ({"method": {"max_calls": 0}}, "there are none"),
        ({"method": {"name": "mc", "max_calls": 0, "reuse": ["a.csv"]}}, "points of its own"),
    ],
)
def test_what_cannot_be_answered(tables, message):
    with pytest.raises(distrel.InputError, match=message):
        job(**tables)


def test_a_range_has_round_values():
    sweep = {"a": {"from": 0.8, "to": 1.2, "count": 5}, "m": {"from": 1, "to": 100, "count": 3}}
    sweep["m"]["log"] = True
    assert job(sweep=sweep).question.axes == ((0.8, 0.9, 1.0, 1.1, 1.2), (1, 10, 100))


def test_constraints_that_hold_only_between_catalogue_sizes_are_refused():
    variables = {"s": {"distribution": "normal", "mean": 100, "std": 10}, "w": 5}

    def job(*constraints):
        design = {"minimize": "w", "choices": {"w": [4, 6, 8]}, "constraints": constraints}
        return distrel.Job(variables, limit_states={"g": "20 - s / w"}, design=design | {"beta": 3})

    assert job("w - 5.5", "7.5 - w").question
    with pytest.raises(distrel.InputError, match="within the bounds and choices meets them all"):
        job("w - 6.5", "7.5 - w")
