import numpy as np
import pytest

from distrel.search import swarm

LOWER, UPPER = np.full(2, -5.0), np.full(2, 5.0)
CENTRE = np.array([1.5, -2.25])


def bowl(x):
    return ((x - CENTRE) ** 2).sum(axis=1)


def ackley(x):
    ripple = np.cos(2 * np.pi * (x - CENTRE)).mean(axis=1)
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(bowl(x) / 2)) - np.exp(ripple)


def undefined_on_the_left(x):
    return np.where(x[:, 0] < 0, np.nan, bowl(x))


@pytest.mark.parametrize("minimise", [swarm.by_whales, swarm.by_particles])
class TestGlobalOptimisers:
    @pytest.mark.parametrize("objective", [bowl, ackley, undefined_on_the_left])
    def test_finds_a_known_optimum(self, minimise, objective):
        runs = [minimise(objective, LOWER, UPPER, np.random.default_rng(s)) for s in range(5)]
        assert np.median([np.abs(x - CENTRE).max() for x, _ in runs]) < 0.02
        assert all(value == objective(x[None])[0] for x, value in runs)

    def test_stays_in_the_box(self, minimise):
        x, _ = minimise(lambda x: x.sum(axis=1), LOWER, UPPER, np.random.default_rng(0))
        assert x == pytest.approx(LOWER)


@pytest.mark.parametrize(
    ("share", "mode", "expected"),
    [
        (0.7, 0.0, 1 - 0.8 * abs(1.4 * 1 - 3)),  # Eq. 18: A = 0.8 and C = 1.4, about the best
        (0.9, 0.0, 2 - 1.6 * abs(1.8 * 2 - 3)),  # Eq. 23: A = 1.6, so about another whale
        (0.75, 0.9, 1 + abs(1 - 3) * np.exp(0.5) * np.cos(np.pi)),  # Eq. 21: l = 0.5
    ],
    ids=["encircling", "exploring", "spiral"],
)
def test_a_whale_moves_by_qins_equations(share, mode, expected, monkeypatch):
    """Whales start at 1, 2 and 3, and the last is followed by hand."""

    class Fixed:
        def uniform(self, low, high, shape):
            if np.ndim(low):
                return np.array([[1.0], [2.0], [3.0]])
            return np.full(shape, low + share * (high - low))

        def random(self, shape):
            return np.full(shape, mode)

        def integers(self, count, size):
            return np.ones(size, dtype=int)

    path = []
    monkeypatch.setattr(swarm, "WHALES", 3)
    monkeypatch.setattr(swarm, "WHALE_STEPS", 2)
    swarm.by_whales(lambda x: path.append(x[2, 0]) or x[:, 0], LOWER[:1], UPPER[:1], Fixed())
    assert path == pytest.approx([3, expected])
