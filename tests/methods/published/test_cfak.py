"""The steps of Li, Geng and Chen."""

import numpy as np
import pytest
from scipy import stats

from distrel.methods.base import Proposal, Verdict
from distrel.methods.published.cfak import Cfak
from distrel.search import swarm
from tests.methods.problems import plane, run
from tests.methods.published.rounds import ask, is_latin, new, one_round, scattered, wavy

pytestmark = pytest.mark.usefixtures("estimates_only")


@pytest.fixture
def objectives(monkeypatch):
    """Every function that the swarm was given."""
    given, minimise = [], swarm.by_particles
    monkeypatch.setattr(
        swarm, "by_particles", lambda f, *rest: given.append(f) or minimise(f, *rest)
    )
    return given


def test_the_design_is_a_latin_hypercube_of_the_distribution():
    u = ask(new("cfak", 6)).points
    assert len(u) == 13
    assert is_latin(stats.norm.cdf(u) - 0.5, 0.5)


@pytest.mark.parametrize("variant", ["basic", "penalty", "complete"])
@pytest.mark.parametrize("count", [6, 9], ids=["first round", "later round"])
@pytest.mark.parametrize("unit", [1.0, None])
def test_the_swarm_minimises_the_papers_objective(objectives, variant, count, unit):
    known = scattered(count, reach=2.5)
    method = new("cfak", variant=variant, unit=unit, offset=0.1, particles=10)
    done, g = one_round(method, wavy, known), wavy(known)
    x = np.vstack([scattered(300, reach=6, seed=1), known + 0.12, known + 0.25])
    mean, std = (column[:, 0] * np.abs(g).max() for column in done.surrogate.predict(x))
    unit, size, sizes = unit or g[:6].std(), np.hypot(*x.T), np.hypot(*known.T)

    p = np.ptp(g) / unit / 4  # Eq. 17
    expected = np.abs(mean - 0.1 * unit) / std + p * np.maximum(size - 4.3, 0)  # Eq. 16
    if variant != "basic":
        r = sizes.mean() if count == 6 else min(sizes.max(), 4.3)  # Eqs. 21 and 22
        expected += p * np.maximum(size - r, 0)  # Eq. 20
    if variant == "complete":
        spacing = np.where(size <= 1, 0.5, 1 / (2 * size))  # Eq. 25
        crowded = np.linalg.norm(x[:, None] - known, axis=2).min(axis=1) < spacing
        assert crowded.any()
        expected += 2 * crowded  # Eqs. 23 and 24
    assert objectives[0](x) == pytest.approx(expected, rel=1e-5)


def test_it_stops_only_after_a_search_with_the_moving_penalty_at_the_radius(monkeypatch):
    """The paper's second condition, r = r_c. This swarm never finds a point in doubt."""
    given = []
    monkeypatch.setattr(
        swarm, "by_particles", lambda f, *_: given.append(f) or (np.full(2, 5.0), 9.0)
    )
    done = one_round(new("cfak", probes=0), lambda u: wavy(u) - 1, scattered(9, reach=2))
    beyond_the_design = np.array([[0.0, 4.2]])
    certainty = np.abs(np.divide(*done.surrogate.predict(beyond_the_design)))[0]
    assert isinstance(done.step, Verdict)
    assert given[0](beyond_the_design) > certainty + 0.1
    assert given[-1](beyond_the_design) == pytest.approx(certainty)


def test_a_particle_moves_by_the_papers_rule():
    """Eqs. 12 and 13. With every random number at a half, the rule can be followed by hand."""

    class Halves:
        def uniform(self, low, high, shape):
            return np.array([[0.0], [1.0]]) if np.ndim(low) else np.zeros(shape)

        def random(self, shape):
            return np.full(shape, 0.5)

    path = []
    swarm.by_particles(
        lambda x: path.append(x[1, 0]) or np.abs(x[:, 0]),
        np.array([-6.0]),
        np.array([6.0]),
        Halves(),
        particles=2,
    )
    assert path[:6] == pytest.approx([1, 0.7, 0.4, 0.1, -0.2, -0.2 + (0.729 * -0.3 + 0.3 + 0.2)])


def test_learning_needs_no_pool(monkeypatch):
    monkeypatch.delattr(Cfak, "_monte_carlo")
    done = one_round(new("cfak"), wavy, scattered(9))
    mean, std = done.surrogate.predict(done.step.points)
    assert abs(mean / std) < 0.01


def test_it_does_not_stop_before_it_has_met_the_limit_state():
    """Eq. 18. This surrogate is sure that nothing within the radius fails."""
    done = one_round(new("cfak", probes=0), plane(5.8), scattered(12, reach=2))
    assert isinstance(done.step, Proposal)


def test_probes_find_a_region_that_the_surrogate_rules_out():
    def two_sided(u):
        return np.minimum(3 - u[:, 0], 3 * (3 + u[:, 0]))

    def failing_on_the_left(probes):
        done = run("cfak", two_sided, population=20_000, max_calls=24, options={"probes": probes})
        return np.any(done.method.evaluations.u[:, 0] < -3)

    assert failing_on_the_left(4)
    assert not failing_on_the_left(0)


def test_only_doubt_on_the_rim_reopens_the_search_after_the_probes():
    doubting = one_round(new("cfak"), wavy, scattered(12), memory={"probes": 4})
    sure = one_round(new("cfak"), plane(2), scattered(12), memory={"probes": 4})
    assert isinstance(doubting.step, Proposal)
    assert sure.step == Verdict(True, "min_u")


def test_a_later_probe_goes_where_u_is_least_among_the_gaps_of_the_rim():
    done = one_round(new("cfak"), wavy, scattered(12), memory={"probes": 2})
    angles = np.linspace(0, 2 * np.pi, 720)
    rim = np.vstack([done.point, 4.3 * np.column_stack([np.cos(angles), np.sin(angles)])])
    gaps = np.linalg.norm(rim[:, None] - scattered(12), axis=2).min(axis=1)
    certainty = np.abs(np.divide(*done.surrogate.predict(rim)))[:, 0]
    assert np.linalg.norm(done.point) == pytest.approx(4.3)
    assert gaps[0] > np.quantile(gaps, 0.45)
    assert certainty[0] < np.quantile(certainty[gaps > np.median(gaps)], 0.03)
