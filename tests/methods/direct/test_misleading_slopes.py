"""FORM, and the methods that start from it, at strong correlation and on rounded numbers."""

import numpy as np
import pytest
from scipy import stats

import distrel
from benchmarks.drive import LocalScorer, drive
from distrel.methods import method_type
from distrel.methods.base import Evaluations, Request, Study
from distrel.methods.direct.sorm import curvatures
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.search.first_order import Tangent
from distrel.search.stepwise import Replay
from tests.methods.problems import columns, plane, run, warned

tail = stats.norm.sf
JOB = """
[variables]
r = {{ distribution = "{law}", mean = 10, std = 2 }}
s = {{ distribution = "{law}", mean = 5, std = 1.5 }}
[dependence]
correlation = [["r", "s", {correlation}]]
[limit_states]
g = "r - s"
"""


def correlated(folder, correlation, law="lognormal"):
    (folder / "job.toml").write_text(JOB.format(law=law, correlation=correlation))
    space = distrel.Job.load(folder).space
    return space, lambda u: space.to_physical(u) @ [1, -1]


def lognormal_beta(correlation):
    """ln r - ln s is normal."""
    r, s, both = np.log1p([0.2**2, 0.3**2, correlation * 0.2 * 0.3])
    return (np.log(2) - r / 2 + s / 2) / np.sqrt(r + s - 2 * both)


def rounded(g, quantum):
    return lambda u: g((np.round(u / quantum + 0.37) - 0.37) * quantum)


@pytest.mark.parametrize(
    ("name", "correlation", "error"),
    [("form", correlation, 1e-3) for correlation in (0.9, 0.95, 0.97, 0.995)]
    + [("sorm", 0.97, 5e-3), ("is", 0.97, 0.06), ("ak-is", 0.97, 0.06)],
)
def test_strongly_correlated_lognormals(tmp_path, name, correlation, error):
    assert tail(lognormal_beta(0.97)) == pytest.approx(4.829e-11, rel=1e-3, abs=0)
    space, g = correlated(tmp_path, correlation)
    done = drive(name, space, System.series("g"), g, 1)
    assert done.converged
    assert done.estimate.pf == pytest.approx(tail(lognormal_beta(correlation)), rel=error, abs=0)


def test_strongly_correlated_gammas(tmp_path):
    space, g = correlated(tmp_path, 0.95, "gamma")
    angles, radii = np.linspace(0, np.pi / 2, 200), np.linspace(8, 8.5, 51)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    beta = next(radius for radius in radii if g(radius * rays).min() <= 0)
    done = drive("form", space, System.series("g"), g, 1)
    assert stats.norm.isf(done.estimate.pf) == pytest.approx(beta, abs=0.015)


@pytest.mark.parametrize("dimension", [2, 5, 20])
@pytest.mark.parametrize("side", [1, -1], ids=["safe origin", "failing origin"])
def test_a_common_factor_that_fades_does_not_lead_the_search_away(dimension, side):
    alpha, other = stats.ortho_group.rvs(dimension, random_state=0)[:2]

    def g(u):
        return side * np.exp(u @ (0.3 * alpha + 0.1 * other)) * -np.expm1(0.1 * (u @ alpha - 5))

    done = run("form", g, dimension=dimension)
    assert done.estimate.regions[0].design_point == pytest.approx(5 * alpha, abs=0.02)


def test_the_mode_in_the_valley_is_not_dropped_from_a_system_as_remote(tmp_path):
    space, g = correlated(tmp_path, 0.97)
    done = drive("form", space, System.series("ab"), columns(g, plane(8, (-1, 0))), 1)
    assert done.estimate.pf == pytest.approx(4.829e-11, rel=2e-3, abs=0)


@pytest.mark.parametrize("quantum", [1e-5, 1.3e-4, 4e-4, 1.3e-3, 3e-3, 0.02])
@pytest.mark.parametrize("which", ["all inputs", "one input", "the output"])
@pytest.mark.parametrize("name", ["form", "sorm"])
def test_rounding_changes_little(name, which, quantum):
    def g(u):
        return 3 - u @ [0.48, 0.6, 0.64] + 0.05 * u[:, 0] ** 2

    model = {
        "all inputs": rounded(g, quantum),
        "one input": lambda u: g(u) + rounded(lambda v: -0.6 * v, quantum)(u[:, 1]) + 0.6 * u[:, 1],
        "the output": lambda u: rounded(lambda value: value, quantum)(g(u)),
    }[which]
    exact, done = run(name, g, dimension=3), run(name, model, dimension=3)
    assert done.converged
    assert done.estimate.pf == pytest.approx(exact.estimate.pf, rel=0.05)
    assert not warned(exact, "false slopes")
    assert warned(done, "false slopes") or quantum < 3e-3


def test_rounding_too_fine_for_the_slopes_does_not_bend_the_surface():
    """An error of 2e-4 at the design point alone would be a curvature of 0.04, or 6% of Pf."""
    search = Replay(
        curvatures(Tangent(np.array([0, 3.0]), np.array([2e-4]), -np.eye(2)[1:]), 0, 0.1)
    )
    while (u := search.wanted()) is not None:
        search.record(u, 3 - u[:, 1:])
    assert search.result == pytest.approx([0], abs=1e-3)


@pytest.mark.parametrize("name", ["is", "ak-is"])
def test_sampling_around_the_design_point_of_a_rounded_model(name):
    done = run(name, rounded(plane(3), 0.01), forget=name == "ak-is")
    assert done.converged
    assert done.estimate.pf == pytest.approx(tail(3), rel=0.06)
    assert done.calls < 50 or name == "is"


@pytest.mark.slow
def test_ak_is_takes_rounding_for_noise():
    def g(u):
        return 3 - u @ [0.48, 0.6, 0.64] + 0.3 * np.sin(u[:, 0])

    x = np.linspace(-8, 8, 801)
    beyond = tail((3 - 0.48 * x + 0.3 * np.sin(x)) / np.hypot(0.6, 0.64))
    done = run("ak-is", rounded(g, 0.02), dimension=3, max_calls=100)
    assert done.converged
    assert done.estimate.pf == pytest.approx(
        np.average(beyond, weights=stats.norm.pdf(x)), rel=0.06
    )


def test_whole_standard_deviations_are_still_seen():
    """A wall that the template writes in whole millimetres, with a scatter of about one."""
    done = run("form", lambda u: 3 - 0.6 * u[:, 0] - 0.8 * np.round(u[:, 1]))
    assert stats.norm.isf(done.estimate.pf) == pytest.approx(3, abs=0.4)


def test_a_variable_that_does_nothing_is_not_taken_for_a_rounded_one():
    done = run("form", plane(3, (1, 0)))
    assert done.estimate.pf == pytest.approx(tail(3))
    assert not warned(done, "false slopes")


def test_a_campaign_begun_without_the_checks_replays_without_them():
    """Its results are read in order, so a check would take samples for its own points."""
    kind, g, system = method_type("is"), plane(3), System.series("g")
    study = Study(Space.standard(2), LocalScorer(), 1, kind.options_type(), population=2000)
    request = Request(1, np.empty((0, 2)), np.random.default_rng(0))
    earlier, told = kind(study), []
    earlier.memory["rechecked"] = False
    while hasattr(step := earlier.ask(request), "points"):
        told.append(Evaluations(step.points, g(step.points)[:, None], system))
        earlier.tell(told[-1])
    resumed = kind(study)
    for evaluations in told:
        resumed.tell(evaluations)
    resumed.memory = {"sizes": earlier.memory["sizes"]}
    assert [len(evaluations.u) for evaluations in told] == [3, 1, 2, 2000]
    assert (resumed.ask(request), resumed.estimate) == (step, earlier.estimate)
