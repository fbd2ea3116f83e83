"""A campaign says when its model does not seem to get what the job means it to."""

import numpy as np
import pytest
from scipy import stats

import distrel

VARIABLES = {
    "load": stats.norm(100, 10),
    "area": stats.lognorm(0.05),
    "bending": stats.norm(20, 4),
    "strength": stats.norm(180, 10),
}


def warnings_of(tmp_path, stress, method):
    job = distrel.Job(
        VARIABLES,
        {"python": lambda load, area, bending: {"stress": stress(load, area, bending)}},
        limit_states={"g": "strength - stress"},
        method=method,
        seed=1,
    )
    found = distrel.run(job, tmp_path / "c.zarr", workers=0).warnings
    return [" ".join(text.split()[1:3]) for text in found if "wrong Pf" in text]


@pytest.mark.parametrize(
    "method",
    [
        pytest.param({"max_calls": 11}, id="auto", marks=pytest.mark.slow),
        pytest.param({"name": "mc", "max_calls": 40}, id="mc"),
    ],
)
@pytest.mark.parametrize(
    ("stress", "warned"),
    [
        (lambda load, area, bending: load / area + bending, []),
        (lambda load, area, bending: load / area + bending / 1e4, []),
        (lambda load, area, bending: 140.0, ["output stress"]),
        (lambda load, area, bending: load / area, ["variable bending"]),
        (lambda load, area, bending: float(f"{load + bending:.6g}"), ["variable area"]),
    ],
)
def test_the_first_results_show_what_has_no_effect(tmp_path, stress, warned, method):
    assert warnings_of(tmp_path, stress, method) == warned


def test_a_later_point_clears_an_output_that_only_seemed_still(tmp_path, caplog):
    def plastic(load, area, bending):
        return np.maximum(load / area + bending, 156.0)

    assert warnings_of(tmp_path, plastic, {"name": "mc", "max_calls": 4000}) == []
    assert "no input moves it" in caplog.text
