"""The report of what already stands."""

import pytest

import distrel
from benchmarks.outputs import normal


@pytest.mark.slow
def test_it_shows_the_life_the_target_and_how_the_variables_moved(report_of):
    job = distrel.Job(
        {"R": normal(0, 1), "S": normal(0, 1), "t": 0},
        limit_states={"g": "5 + R - S - 0.5 * t"},
        life={"t": [1, 2, 3], "renewed": ["S"], "beta": 3.2},  # β is 3.44, 2.96 and 2.5
        observations=[{"at": {"t": 1}, "measured": "R", "value": -1, "std": 0.3}],
        method={"tolerance": 0.2, "batch": 8},
        seed=1,
    )
    text = report_of(job)[1].read_text()
    assert "t&nbsp;=&nbsp;2 is the first to miss the target" in text
    for drawn in ("life", "R before", "R after"):
        assert f'aria-label="{drawn}"' in text
    assert "without the observations" in text
