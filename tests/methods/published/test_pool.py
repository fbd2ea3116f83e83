"""AK-MCS and AK-IS as Echard et al. (2011, 2013) define them, and what all pool methods share."""

import numpy as np
import pytest

from distrel.gp.ordinary import rounding_deviation
from distrel.methods.base import Verdict
from distrel.sampling.densities import unseen_share
from tests.methods.problems import PF, cubic, plane, run, warned
from tests.methods.published.rounds import new, one_round, scattered, wavy

pytestmark = pytest.mark.usefixtures("estimates_only")


def test_ak_mcs_runs_the_sample_of_least_u():
    done = one_round(new("ak-mcs"), wavy, scattered(12))
    u, mean, std = done.pool()
    assert done.point == pytest.approx(u[np.argmin(np.abs(mean / std))])
    assert done.step.estimate.pf == np.mean(mean <= 0)


def test_ak_mcs_stops_when_no_u_is_below_two_and_no_sooner():
    told = run("ak-mcs", wavy, population=5000).method.evaluations.u
    for points, stops in ((told[:-2], False), (told, True)):
        done = one_round(new("ak-mcs"), wavy, points)
        _, mean, std = done.pool()
        assert isinstance(done.step, Verdict) == (np.abs(mean / std).min() >= 2) == stops


def test_ak_is_samples_around_forms_point_and_learns_from_forms_calls():
    form, done = run("form", cubic), run("ak-is", cubic, options={"initial": 0})
    centre = form.estimate.regions[0].design_point
    assert done.method.population.chunk(0).mean(axis=0) == pytest.approx(centre, abs=0.05)
    assert done.calls <= form.calls + 12
    assert done.estimate.pf == pytest.approx(PF[cubic], rel=0.06)


def test_ak_is_looks_opposite_the_design_point():
    told = run("ak-is", plane(3), population=2000).method.evaluations.u
    assert np.linalg.norm(told + 4 * np.array([0.6, 0.8]), axis=1).min() < 1e-3


def test_no_call_goes_to_doubt_that_is_only_rounding():
    """A polynomial is soon known to the last bits, where a large pool still has some U below 2."""
    told = run("awk-tis", cubic, population=100_000).method
    done = one_round(
        new("awk-tis", population=100_000), cubic, told.evaluations.u, memory=told.memory
    )
    u, mean, std = done.pool()
    doubtful = np.abs(mean / std)[:, 0] < 2
    assert not np.isin(u[doubtful], told.evaluations.u).all()
    assert std[doubtful].max() <= rounding_deviation(done.surrogate.emulators[0].interpolant)
    assert done.step == Verdict(True, "min_u")


def test_the_unseen_share_of_a_hand_worked_design():
    """A point at 2β lies beyond the planes within 60° of it. Failure covers another 90°."""
    point = np.array([[6.0, 0.0]])
    assert unseen_share(point, 3, lambda u: u[:, 0] > 9) == pytest.approx(240 / 360, abs=0.03)
    failing = lambda u: u[:, 0] < -np.abs(u[:, 1])  # noqa: E731
    assert unseen_share(point, 3, failing) == pytest.approx(150 / 360, abs=0.03)


@pytest.mark.parametrize(
    ("name", "options"),
    [("ak-mcs", {"initial": 5}), ("ak-is", {"initial": 0}), ("cfak", {"probes": 0})],
)
def test_a_run_that_loses_a_region_says_that_it_may_have(name, options):
    def hidden(u):
        return np.minimum(3.1 - u[:, 0], 100 * (3.1 + u[:, 0]))

    done = run(name, hidden, options=options, population=100_000, max_calls=40)
    assert done.estimate.interval[1] < 0.9 * 2 * 9.676e-4
    assert warned(done, "may have been missed")


def test_a_run_that_has_looked_all_around_does_not():
    assert not run("ak-mcs", plane(1.5), population=20_000).estimate.warnings


@pytest.mark.parametrize("name", ["ak-mcs", "rsm"])
def test_a_surrogate_that_fails_nowhere_bounds_pf_by_what_was_simulated(name):
    def pocket(u):
        return np.where(u[:, 0] < -3.7, -1, 9 - u[:, 0])

    done = run(name, pocket, population=100_000)
    assert (done.reason, done.estimate.pf) == ("no_failure_found", 0)
    assert done.estimate.interval[1] > 1.078e-4  # Φ(-3.7). The pool alone gives 3.7e-5.
    assert warned(done, "may have been missed")
    assert not warned(done, "population")
