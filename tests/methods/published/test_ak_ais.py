"""The steps of Zhang et al. (2022)."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import papers
from distrel.sampling.densities import GUARD, adaptive_kernels, walk
from tests.methods.problems import holds, run
from tests.methods.published.rounds import new, one_round, scattered, wavy

pytestmark = pytest.mark.usefixtures("estimates_only")
STATES = np.random.default_rng(0).normal([0, 2.3], [1, 0.3], (20, 2))


def test_the_first_stage_learns_on_ten_thousand_plain_samples():
    done = one_round(new("ak-ais"), wavy, scattered(12))
    u, mean, std = done.pool()
    assert len(u) == 10_000
    assert u.mean(axis=0) == pytest.approx([0, 0], abs=0.05)
    assert done.point == pytest.approx(u[np.argmin(np.abs(mean / std))])


def test_the_chains_settle_on_the_normal_density_in_the_failure_region():
    """Eq. 4."""
    u = walk(np.tile([2.1, 0.0], (4000, 1)), lambda u: u[:, 0] >= 2, np.random.default_rng(0))
    assert u[:, 0].min() >= 2
    assert u[:, 0].mean() == pytest.approx(stats.truncnorm(2, np.inf).mean(), abs=0.03)
    assert u[:, 1].std() == pytest.approx(1, abs=0.1)


def test_the_kernel_density_is_the_papers():
    """Eqs. 5 to 8, with a state that is repeated, and the share of unit Gaussians."""
    states, x = np.vstack([STATES, STATES[:1]]), np.add(scattered(50, reach=1.5), [0, 2.3])
    f = stats.norm.pdf(states).prod(axis=1)
    widths = 20 ** (-1 / 6) * np.minimum((stats.gmean(f) / f) ** 0.5, 2)
    covariance, normal = np.cov(states.T, bias=True), stats.multivariate_normal.pdf
    kernels = [normal(x, s, w**2 * covariance) for s, w in zip(states, widths, strict=True)]
    units = [normal(x, s) for s in states]
    expected = (1 - GUARD) * np.mean(kernels, axis=0) + GUARD * np.mean(units, axis=0)
    found = stats.norm.pdf(x).prod(axis=1) / adaptive_kernels(states).weights(x)
    assert found == pytest.approx(expected, rel=0.01)


def test_candidates_come_from_the_band_however_many_outside_it_score_higher():
    """Eqs. 10 and 11. EFF likes a large deviation, wherever the mean is."""
    method = new("ak-ais", population=20_000, learning="eff", band=0.002)
    done = one_round(method, wavy, scattered(12), memory={"states": STATES.tolist()})
    u, mean, _std = done.pool()
    assert u.mean(axis=0) == pytest.approx(STATES.mean(axis=0), abs=0.05)
    chosen = np.abs(done.surrogate.mean(method.found.candidates.u))
    assert chosen.max() < np.quantile(np.abs(mean), 0.006)
    # The candidates are all that is in the band, whatever their rank in the whole pool.
    assert len(chosen) > 0.8 * np.sum(np.abs(mean) <= chosen.max()) > 10


def test_a_model_for_each_branch_needs_fewer_calls_than_the_paper_and_loses_no_region():
    """Eq. 12. The two small regions have about two of the first stage's samples each."""
    problem = papers.load("four-branch-7-series")
    done = run("ak-ais", problem.function, problem.system, population=10_000)
    x, y = np.transpose(done.method.memory["states"])
    assert done.calls < 52
    assert holds(done.estimate, problem.pf)
    assert len(np.unique(done.method.memory["states"], axis=0)) > 190
    for side in (1, -1):
        assert np.mean(side * (x - y) > 4.9) == pytest.approx(0.1, abs=0.045)


@pytest.mark.parametrize("name", ["three-branch", "four-branch-7"])
def test_the_jobs_with_a_limit_state_a_branch_are_the_same_problems(name):
    u, whole, split = scattered(200, reach=6), papers.load(name), papers.load(f"{name}-series")
    assert split.system.combine(split.function(u)) == pytest.approx(whole.function(u)[:, 0])
