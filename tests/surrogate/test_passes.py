import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from benchmarks.drive import LocalScorer
from distrel.emulators.kriging import KrigingEmulator
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.methods.published.candidates import select_batch
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture, StandardNormal
from distrel.sampling.designs import weighted_kmeans
from distrel.sampling.population import Population
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import PassTask, learning_pass
from distrel.surrogate.target import Target

NAMES = ("a", "b", "c")
SYSTEMS = [System.series(NAMES), System.parallel(NAMES), System(NAMES, ((0, 1), (2,)))]


def surrogate_of(u, g, system, form=Specification(), length=3.0, ridges=()):  # noqa: B008
    variances = (1.0, 1e-2, 1e-3) if form.trend == "quadratic" else ()
    parameters = Hyperparameters(
        form, (length,) * (u.shape[1] + len(ridges)), variances, ridges=ridges
    )
    emulators = [KrigingEmulator([Kriging(u, y, parameters)], inflation=1.2) for y in g.T]
    return Surrogate(
        Space.standard(u.shape[1]), Target(system), emulators, u, np.zeros(len(u), dtype=bool)
    )


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    dimension=st.sampled_from([1, 2, 2, 3, 6, 13]),
    count=st.sampled_from([20, 60, 150]),
    form=st.builds(
        Specification,
        st.sampled_from(["gaussian", "matern"]),
        st.sampled_from(["constant", "linear", "quadratic"]),
    ),
    length=st.sampled_from([0.5, 3.0, 30.0, 300.0]),
    gap=st.sampled_from([1.0, 1e-4, 1e-9]),
    system=st.sampled_from(SYSTEMS),
    learning=st.sampled_from(["u", "eff"]),
)
def test_screening_changes_no_sign_and_no_choice(
    seed, dimension, count, form, length, gap, system, learning
):
    """Long length scales and nearly coincident points make the models ill-conditioned."""
    rng = np.random.default_rng(seed)
    u = 2 * rng.normal(size=(count, dimension))
    u[-5:] = u[:5] + gap * rng.normal(size=(5, dimension))
    along = u @ rng.normal(size=(dimension, 3)) / np.sqrt(dimension)
    ridges = (tuple(rng.normal(size=dimension)),) * (seed % 2 if form.trend != "linear" else 0)
    surrogate = surrogate_of(
        u, 1.2 - along + 0.3 * np.sin(2 * along[:, ::-1]), system, form, length, ridges
    )
    population = Population(StandardNormal(dimension), seed, 200_000)
    samples = population.density.sample(6000, rng)
    screened, plain = (
        PassTask(surrogate, population, learning, keep=8, screened=on)(
            samples, population.density, 0
        )
        for on in (True, False)
    )
    assert np.array_equal(screened["failing"], plain["failing"])
    assert np.array_equal(screened["candidates"][:, 4:], plain["candidates"][:, 4:])
    assert screened["sums"] == pytest.approx(plain["sums"], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("system", "exact"),
    [
        (SYSTEMS[0], 1 - ndtr(1.5) ** 3),
        (SYSTEMS[1], ndtr(-1.5) ** 3),
        (SYSTEMS[2], 1 - (1 - ndtr(-1.5) ** 2) * ndtr(1.5)),
    ],
)
def test_a_weighted_pass_gives_the_probability_of_a_system(system, exact):
    u = 2 * np.random.default_rng(0).normal(size=(40, 3))
    surrogate = surrogate_of(u, 1.5 - u, system, length=30.0)
    density = Mixture.around(np.vstack([1.5 * np.eye(3), np.full(3, 1.7)]))
    found = learning_pass(LocalScorer(), Population(density, 1, 300_000), surrogate)
    assert found.pf == pytest.approx(exact, abs=4 * found.error)
    assert found.cov < 0.02
    assert found.interval[0] <= found.bounds[0] <= found.pf <= found.bounds[1] <= found.interval[1]


def test_kmeans_ignores_where_the_weight_is_not():
    rng = np.random.default_rng(0)
    u = np.repeat([[0.0, 0], [3, 0], [60, 60]], 50, axis=0) + 0.1 * rng.normal(size=(150, 2))
    labels = weighted_kmeans(u, np.repeat([1, 1, 1e-9], 50), 2, rng)
    assert len(set(labels[:50])) == len(set(labels[50:100])) == 1
    assert labels[0] != labels[50]


def test_a_batch_spreads_over_both_failure_regions():
    rng = np.random.default_rng(3)
    u = 2 * rng.normal(size=(12, 2))
    surrogate = surrogate_of(u, 2.2 - np.abs(u[:, :1]), System.series(["g"]), length=1.5)
    found = learning_pass(LocalScorer(), Population(StandardNormal(2), 1, 20_000), surrogate)
    batch = select_batch(surrogate, found.candidates, 6, rng, "u")
    assert len(np.unique(batch, axis=0)) == 6
    assert set(np.sign(batch[:, 0])) == {-1, 1}


@pytest.mark.parametrize("count", [39, 120])
def test_a_plane_that_fits_to_the_last_digit_keeps_its_probability(count):
    """It is so ill-conditioned that a model of a few of its points predicts nonsense."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        direction = np.ones(21) / 21**0.5
        u = rng.standard_normal((count, 21)) + 3.3 * direction * (rng.random((count, 1)) < 0.4)
        form = Specification("gaussian", "quadratic")
        parameters = Hyperparameters(form, (1096.0,) * 21, (4.85e8, 1e-7, 3e-5))
        emulators = [KrigingEmulator([Kriging(u, (3.3 - u @ direction) / 8, parameters)])]
        target, sound = Target(System.series(("g",))), np.zeros(count, dtype=bool)
        surrogate = Surrogate(Space.standard(21), target, emulators, u, sound)
        population = Population(Mixture.around(3.3 * direction[None]), seed, 400_000)
        task, chunk = PassTask(surrogate, population, reach=2.0), population.chunk(0)
        failing = task(chunk, population.density, 0)["sums"][6]
        assert failing == np.sum(chunk @ direction >= 3.3)
