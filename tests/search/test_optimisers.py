import numpy as np
import pytest

from distrel.search import swarm, whale

LOWER, UPPER = np.full(2, -5.0), np.full(2, 5.0)
CENTRE = np.array([1.5, -2.25])


def bowl(x):
    return ((x - CENTRE) ** 2).sum(axis=1)


def ackley(x):
    ripple = np.cos(2 * np.pi * (x - CENTRE)).mean(axis=1)
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(bowl(x) / 2)) - np.exp(ripple)


def undefined_on_the_left(x):
    return np.where(x[:, 0] < 0, np.nan, bowl(x))


@pytest.mark.parametrize("minimise", [whale.minimise, swarm.minimise])
class TestGlobalOptimisers:
    @pytest.mark.parametrize("objective", [bowl, ackley, undefined_on_the_left])
    def test_finds_a_known_optimum(self, minimise, objective):
        runs = [minimise(objective, LOWER, UPPER, np.random.default_rng(s)) for s in range(5)]
        assert np.median([np.abs(x - CENTRE).max() for x, _ in runs]) < 0.02
        assert all(value == objective(x[None])[0] for x, value in runs)

    def test_stays_in_the_box(self, minimise):
        x, _ = minimise(lambda x: x.sum(axis=1), LOWER, UPPER, np.random.default_rng(0))
        assert x == pytest.approx(LOWER)
