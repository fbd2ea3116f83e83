"""The steps of Qin et al. (2022)."""

import numpy as np
import pytest

from distrel.gp.ordinary import losses
from distrel.search import swarm
from distrel.search.design_point import by_growing_penalty
from tests.methods.problems import plane
from tests.methods.published.rounds import ask, is_latin, new, one_round, scattered, wavy


def test_the_design_is_a_latin_hypercube_over_six_standard_deviations():
    for dimension, size in ((2, 12), (6, 20)):
        u = ask(new("awk-tis", dimension)).points
        assert len(u) == size
        assert is_latin(u, 6)


def test_whales_minimise_the_papers_likelihood(monkeypatch):
    """Eq. 24, as m / 2 times its logarithm."""
    given, minimise, u = [], swarm.by_whales, scattered(12)
    monkeypatch.setattr(
        swarm, "by_whales", lambda f, *a, **k: given.append(f) or minimise(f, *a, **k)
    )
    y = one_round(new("awk-tis"), wavy, u).surrogate.emulators[0].interpolant.y
    r = np.exp(-np.sum((u[:, None] - u) ** 2, axis=2) / 2)
    weights = np.linalg.solve(r, np.ones(12))
    residual = y - weights @ y / weights.sum()
    phi = np.linalg.det(r) ** (1 / 12) * residual @ np.linalg.solve(r, residual) / 12
    assert given[0](np.zeros((1, 2))) == pytest.approx(6 * np.log(phi))


def test_whales_find_the_best_length_scales_from_a_trap():
    """Eq. 24 is flat where all correlations are zero, so no descent leaves it."""
    u, trap = scattered(20), {"kriging": [{"form": {}, "lengths": [0.05, 0.05]}]}
    trap["kriging"][0] |= {"trend_variances": [], "nugget": 1e-14, "warp_strength": 0.0}
    model = one_round(new("awk-tis"), wavy, u, memory=trap).surrogate.emulators[0].interpolant
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 5, 29)] * 2), axis=-1).reshape(-1, 2)
    found = losses(u, model.y, np.log([model.parameters.lengths]))[0]
    assert found < losses(u, model.y, grid).min() + 0.1


def test_the_penalty_grows_until_the_point_is_on_the_surface():
    """At the first λ, Eq. 26 is least at 3 λ a² / (1 + λ a²) = 1.5, for a slope a of 0.0316."""
    shallow = lambda u: 0.0316 * plane(3)(u)  # noqa: E731
    u = by_growing_penalty(shallow, np.full(2, 6.0), np.random.default_rng(0))
    assert np.linalg.norm(u) == pytest.approx(3, rel=0.02)


def test_the_pool_follows_the_nearest_design_point_of_the_surrogate():
    def two_sided(u):
        return (3 - u[:, 0]) * (4.5 + u[:, 0])

    done = one_round(new("awk-tis"), two_sided, scattered(20, 6), memory={"centre": [-4.5, 0]})
    assert done.pool()[0].mean(axis=0) == pytest.approx([3, 0], abs=0.06)


def test_samples_inside_the_sphere_are_no_candidates():
    """Eq. 14. The surrogate has doubts inside it, and they are not looked at."""
    done = one_round(new("awk-tis"), wavy, scattered(12, 6))
    u, mean, std = done.pool()
    radii = np.linalg.norm(u, axis=1)
    beta = radii[mean[:, 0] <= 0].min()
    assert np.any((np.abs(mean / std)[:, 0] < 2) & (radii < beta - 0.1))
    assert done.method.safe_radius == pytest.approx(beta, abs=0.05)
    outside = (np.abs(mean / std)[:, 0] < 1) & (radii > done.method.safe_radius)
    assert done.method.found.u_counts[:100].sum() == outside.sum()
