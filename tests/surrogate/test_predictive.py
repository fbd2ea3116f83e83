"""The predictive Pf, against Student's distribution and draws of a normal's parameters."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.life import CUBES
from benchmarks.shipped import of_job
from distrel import Job


def test_twelve_cubes_give_students_pf_and_leave_it_wide_open():
    limit = CUBES.mean() - 3 * CUBES.std(ddof=1)
    job = Job({"R": {"distribution": "normal", "data": CUBES}}, limit_states={"g": f"R - {limit}"})
    found = of_job("cubes", job, None).solve(1, batch=4).estimate
    assert found.pf == pytest.approx(stats.norm.cdf(limit, CUBES.mean(), CUBES.std()), rel=0.05)
    assert found.predictive["pf"] == pytest.approx(stats.t.cdf(-3 / np.sqrt(13 / 12), 11), rel=0.04)
    rng = np.random.default_rng(0)
    betas = 3 * np.sqrt(rng.chisquare(11, 10**5) / 11) + rng.normal(0, 12**-0.5, 10**5)
    ends = stats.norm.isf(found.predictive["range"])
    assert ends == pytest.approx(np.quantile(betas, [0.975, 0.025]), abs=0.1)
