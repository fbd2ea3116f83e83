import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from distrel.sampling import intervals
from distrel.sampling.densities import Mixture, StandardNormal
from distrel.sampling.population import Population
from distrel.sampling.strata import stratify

MIXTURE = Mixture(
    np.array([[3.0, 0], [-1, 2]]),
    np.array([0.3, 0.7]),
    np.array([np.eye(2), [[1.5, 0], [0.6, 0.8]]]),
)


def test_mixture_weights_and_moments_match_scipy():
    u = MIXTURE.sample(100_000, np.random.default_rng(0))
    parts = zip(MIXTURE.shares, MIXTURE.centres, MIXTURE.roots, strict=True)
    density = sum(s * stats.multivariate_normal(c, r @ r.T).pdf(u) for s, c, r in parts)
    np.testing.assert_allclose(MIXTURE.weights(u), stats.norm.pdf(u).prod(axis=1) / density)
    terms = MIXTURE.weights(u) * (u[:, 0] > 3.5)
    assert terms.mean() == pytest.approx(ndtr(-3.5), abs=4 * stats.sem(terms))


@given(st.sampled_from([MIXTURE, StandardNormal(7)]), st.integers(2, 3000), st.integers(0, 99))
def test_a_grown_population_keeps_its_samples(density, count, seed):
    small, large = Population(density, seed, count), Population(density, seed, 2 * count)
    np.testing.assert_allclose(large.chunk(0)[:count], small.chunk(0), rtol=0, atol=1e-14)


def test_the_binomial_interval_matches_scipy():
    for hits in (0, 3, 50):
        expected = stats.binomtest(hits, 50).proportion_ci()
        assert intervals.binomial(hits, 50) == pytest.approx(tuple(expected))


def test_the_weighted_interval_covers_even_with_few_samples():
    u = np.random.default_rng(0).normal(4.0, size=(2000, 100))
    terms = (u > 4) * np.exp(8 - 4 * u)
    found = [intervals.weighted(row.mean(), row.std() / np.sqrt(100), 100) for row in terms]
    assert 0.94 <= np.mean([lower <= ndtr(-4) <= upper for lower, upper in found]) <= 0.995


@pytest.mark.parametrize(("dimension", "beta"), [(1, -1.0), (2, 3.0), (30, 6.5)])
def test_subset_simulation_finds_the_probability_of_a_half_space(dimension, beta):
    found = stratify(lambda u: 1e9 * (u[:, 0] - beta), dimension, 8000, np.random.default_rng(0))
    pf, variance = found.mean(found.u[:, 0] >= beta)
    assert pf == pytest.approx(ndtr(-beta), abs=4 * variance**0.5)
    assert variance**0.5 < 0.25 * pf
