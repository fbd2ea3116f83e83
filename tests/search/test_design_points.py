import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.search import multimodal
from distrel.search.design_point import alignment, by_growing_penalty, distinct, refine

BOUND = np.full(2, 6.0)


def series_4(u):
    along, across = np.abs(u[:, 0] + u[:, 1]), np.abs(u[:, 0] - u[:, 1])
    branches = [
        np.minimum(k / 2 + across**2 / 10 - along / np.sqrt(2), k / np.sqrt(2) - across)
        for k in range(10, 14)
    ]
    return np.min(branches, axis=0)


def plane(u):
    return 1 - u @ np.array([0.6, -0.8]) / 3


@pytest.mark.parametrize("seed", range(3))
def test_emo_mmo_finds_all_four_design_points_of_series_4(seed):
    optima = multimodal.local_optima(series_4, BOUND, np.random.default_rng(seed), 500, 20, 12)
    found = multimodal.qualified(series_4, optima)
    exact = 5 / np.sqrt(2) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    assert len(found) == 4
    assert np.linalg.norm(found - exact[:, None], axis=2).min(axis=1).max() < 0.03


def test_emo_mmo_falls_back_on_the_point_nearest_to_failing():
    def safe(u):
        return 1 + ((u - [2, 1]) ** 2).sum(axis=1)

    found = multimodal.local_optima(safe, BOUND, np.random.default_rng(0), 100, 20, 12)
    assert found == pytest.approx(np.array([[2, 1]]), abs=0.1)


def test_the_growing_penalty_reaches_the_design_point_of_a_plane():
    u = by_growing_penalty(plane, BOUND, np.random.default_rng(0))
    assert plane(u[None])[0] == pytest.approx(0, abs=0.01)
    assert np.linalg.norm(u) == pytest.approx(3, rel=0.02)


def test_refinement_and_both_filters():
    start = np.array([6.0, -1.0])
    u = refine(plane, start, BOUND)
    assert u == pytest.approx([1.8, -2.4], abs=1e-3)
    assert alignment(plane, start) < 0.8 < alignment(plane, u)
    assert distinct(np.array([[4, 0.2], [0, 5], [3, 0]])).tolist() == [[3, 0], [0, 5]]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=30))
def test_a_front_is_one_behind_the_last_front_that_dominates_it(rows):
    f = np.array(rows, dtype=float)
    front = multimodal.fronts(f)
    dominates = (f[:, None] <= f).all(axis=2) & (f[:, None] < f).any(axis=2)
    assert front.tolist() == [front[column].max(initial=-1) + 1 for column in dominates.T]


def test_nsga2_spreads_over_the_known_front_of_zdt1():
    def zdt1(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])

    rng = np.random.default_rng(0)
    x = rng.random((60, 5))
    for _ in range(100):
        x = np.vstack([x, multimodal.offspring(x, np.zeros(5), np.ones(5), rng)])
        x = x[multimodal.ranking(zdt1(x))[:60]]
    first, second = zdt1(x).T
    assert second == pytest.approx(1 - np.sqrt(first), abs=0.02)
    assert np.diff(np.sort([0, *first, 1])).max() < 0.1
