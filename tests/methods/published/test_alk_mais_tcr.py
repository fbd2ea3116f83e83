"""The steps of Yang et al. (2020)."""

import numpy as np
import pytest
from scipy import stats

from distrel.methods.base import Proposal, Verdict
from distrel.problem.limit_states import System
from distrel.search import multimodal
from tests.methods.problems import columns, plane
from tests.methods.published.rounds import ask, is_latin, new, one_round, scattered, wavy

SERIES, PARALLEL = System.series("ab"), System.parallel("ab")
IN_A_SEQUENCE = {"centres": [[0.0, 2.0]], "sequence_ends": 99}


def alk(**options):
    return new("alk-mais-tcr", **{"generations": 3} | options)


def test_the_design_is_twelve_points_over_five_standard_deviations():
    u = ask(new("alk-mais-tcr", 11)).points
    assert len(u) == 12
    assert is_latin(u, 5)


def test_the_centres_lie_on_the_plausibility_surface():
    """Eq. 9."""
    done = one_round(alk(), lambda u: wavy(u) + 1, scattered(12))
    mean, std = done.surrogate.predict(done.method.population.density.centres[:1])
    assert mean / std == pytest.approx(1.96, abs=0.02)


def test_crowding_counts_the_neighbours_in_the_niche():
    """Eqs. 13 to 15. On the grid, the points are (0, 0) twice, (1, 1), (4, 0) and (4, 4)."""
    u = np.array([[0, 0], [0.1, 0.1], [1.1, 1.1], [4, 0.2], [4, 4]]) * [10, 0.1]
    # The L1 distances to the nearest neighbour are 0, 0, 2, 4 and 4, so the niche is 4.
    assert multimodal._crowding(u, 1.0) == pytest.approx([1 + 0.5, 1 + 0.5, 0.5 + 0.5, 0, 0])


def test_crowding_keeps_members_away_from_the_nearest_point():
    """Eq. 12."""
    u, _ = multimodal.explore(
        lambda u: (2 - u[:, 0]) * (4 + u[:, 0]), np.full(2, 6.0), np.random.default_rng(0), 100, 15
    )
    assert np.mean(np.linalg.norm(u[-300:] - [2, 0], axis=1) > 1) > 0.25


def test_spurious_and_repeated_design_points_are_dropped():
    """Eqs. 16 and 17."""
    found = np.array([[3.0, 0.5], [3.0, 4.0], [3.0, 0.0], [-4.0, 0.0]])
    kept = multimodal.qualified(lambda u: (3 - u[:, 0]) * (4 + u[:, 0]), found)
    assert kept.tolist() == [[3, 0], [-4, 0]]


@pytest.mark.parametrize("variant", ["complete", "unfiltered"])
def test_each_region_is_sampled_by_its_first_order_probability(variant):
    """Eqs. 18 and 20. The variant #1 keeps what every cluster gave, in equal shares."""
    g = columns(plane(3, (1, 0)), plane(3.5, (-1, 0)))
    density = one_round(alk(variant=variant), g, scattered(12), SERIES).method.population.density
    if variant == "unfiltered":
        assert density.shares == pytest.approx(np.full(12, 1 / 12))
    else:
        chances = stats.norm.sf([3, 3.5])
        assert density.centres == pytest.approx(np.array([[3, 0], [-3.5, 0]]), abs=0.02)
        assert density.shares == pytest.approx(chances / chances.sum(), rel=0.02)


@pytest.mark.parametrize("variant", ["complete", "untruncated"])
@pytest.mark.parametrize("system", [SERIES, PARALLEL], ids=["series", "parallel"])
def test_it_runs_the_greatest_risk_of_any_limit_state_in_the_truncated_region(system, variant):
    """The doubtful limit state is mostly hidden behind the plain one."""
    level, design = (3.5, scattered(14)) if system is SERIES else (0.5, [0, 4] - scattered(14))
    g = columns(plane(2, (0, 1)), lambda u: level + np.sin(2 * u[:, 0]) - u[:, 1])
    done = one_round(alk(variant=variant), g, design, system, IN_A_SEQUENCE)
    u, mean, std = done.pool()
    t = np.abs(mean / std)
    risk = (std * stats.norm.pdf(t) - np.abs(mean) * stats.norm.sf(t)).max(axis=1)  # Eqs. 21, 22
    if system is SERIES:
        inside = (mean + 1.96 * std).min(axis=1) > 0  # Eq. 23
    else:
        inside = (mean - 1.96 * std).max(axis=1) < 0  # Eq. 24
    assert not inside[np.argmax(risk)]
    best = np.argmax(risk if variant == "untruncated" else risk * inside)
    assert done.point == pytest.approx(u[best])


def test_a_search_serves_a_sequence_of_eight_points():
    first = one_round(alk(), wavy, scattered(12)).method.memory
    kept = {key: first[key] for key in ("centres", "sequence_ends")}
    for count, same in ((19, True), (20, False)):
        memory = one_round(
            alk(), lambda u: wavy(2 * u), scattered(count), memory=kept
        ).method.memory
        assert (memory["centres"] == kept["centres"]) == same


def test_it_does_not_stop_before_twenty_points():
    """Step 7. A plane is known from the design alone."""
    assert isinstance(one_round(alk(), plane(3), scattered(19)).step, Proposal)
    assert isinstance(one_round(alk(), plane(3), scattered(20)).step, Verdict)


def test_it_stops_when_plausibility_and_belief_agree():
    """Eq. 26, while some samples are still in doubt."""
    done = one_round(alk(), wavy, scattered(22, reach=3))
    u, mean, std = done.pool()
    weight = done.method.population.density.weights(u)
    plausible, believed = (weight @ (mean + z * std <= 0)[:, 0] for z in (-1.96, 1.96))
    assert 0 < 1 - believed / plausible < 0.05
    assert done.step == Verdict(True, "bounds")
