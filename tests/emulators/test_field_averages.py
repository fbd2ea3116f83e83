import numpy as np
import pytest

from distrel.emulators.transforms import Points, transforms_for
from tests.problem.variables import job_of, variable

CELLS = np.linspace(0, 1, 1500)


def space_of(family, **keys):
    field = {"points": CELLS, "correlation": "exponential", "length": 0.1, "terms": 30}
    return job_of({"a": variable(family, **keys, field=field)}).space


def unexplained(space, kind, power):
    """Of a weighted average of the field's power, by a plane in this kind of coordinates."""
    u = np.random.default_rng(0).standard_normal((300, space.dimension))
    y = space.inputs.over(u, {})["a"] ** power @ (1 - CELLS)
    x = np.column_stack([np.ones(len(u)), Points(space, u).inputs(kind, None)])
    return np.std(y - x @ np.linalg.lstsq(x, y)[0]) / y.std()


@pytest.mark.parametrize(
    ("family", "mean", "kind", "power"),
    [
        ("lognormal", 1, "series", -1),
        ("lognormal", "1 + x", "parallel", 1),
        ("normal", 1, "series", -1),
        ("gamma", 1, "series", -1),
    ],
)
def test_an_average_over_a_field_is_nearly_a_plane(family, mean, kind, power):
    space = space_of(family, mean=mean, cov=0.15)
    assert kind in transforms_for(space, None)
    assert unexplained(space, kind, power) < 0.2 * unexplained(space, "scores", power)


def test_a_normal_field_about_zero_has_only_its_scores():
    assert transforms_for(space_of("normal", mean=0, std=1), None) == ["scores"]
