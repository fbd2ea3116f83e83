import numpy as np
import pytest
from scipy import stats

from distrel.problem.dependence.copulas import Copula
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture, StandardNormal
from distrel.sampling.population import Population
from distrel.sampling.sensitivity import sample_sensitivities, sensitivities
from tests.methods.problems import SENSITIVITIES, four_branch_7, three_branch
from tests.problem.variables import job_of, variable

KINDS = ("mean", "std", "main", "total")
UNIFORM = Marginal("uniform")


def sum_exceeds(limit):
    return lambda x: limit - x.sum(axis=1)


def of_surrogate(space, g, density=None, seed=1):
    population = Population(density or StandardNormal(space.dimension), seed, 200_000)

    def failed(u):
        return g(space.to_physical(u)) <= 0

    u = population.chunk(0)
    u = u[failed(u)]
    failing = np.column_stack([u, population.density.weights(u)])
    return sensitivities(space, population, failing, failed)


def column(table, kind, key="value"):
    return np.array([entry[kind][key] for entry in table["variables"].values()])


def assert_within_errors(table, kind, exact, key="value", error="error"):
    assert np.all(np.abs(column(table, kind, key) - exact) <= 4 * column(table, kind, error) + 1e-3)


@pytest.mark.parametrize("g", [three_branch, four_branch_7])
def test_a_classifier_gives_the_values_known_from_quadrature(g):
    table = of_surrogate(Space.standard(2), g)
    for kind, exact in zip(KINDS, SENSITIVITIES[g], strict=True):
        tolerance = {"rel": 0.05, "abs": 0.05} if kind in KINDS[:2] else {"abs": 0.02}
        assert column(table, kind) == pytest.approx(exact, **tolerance)


@pytest.mark.parametrize("g", [three_branch, four_branch_7])
def test_samples_alone_give_them_within_their_errors(g):
    u = np.random.default_rng(2).standard_normal((10**6, 2))
    mass = (g(u) <= 0) / len(u)
    table = sample_sensitivities(Space.standard(2), u, g(u)[:, None], System.series("g"), mass, 0)
    for kind, exact in zip(KINDS, SENSITIVITIES[g], strict=True):
        assert_within_errors(table, kind, exact)
    assert column(table, "total", "error").max() < 0.05


def test_standard_errors_match_the_scatter_between_seeds():
    tables = [of_surrogate(Space.standard(2), three_branch, seed=seed) for seed in range(12)]
    for kind in KINDS:
        scatter = np.std([column(table, kind) for table in tables], axis=0, ddof=1)
        stated = np.mean([column(table, kind, "error") for table in tables], axis=0)
        assert np.all((scatter > stated / 2) & (scatter < 2 * stated))


def test_a_rare_failure_in_thirteen_variables():
    beta, alpha = 6.4, 13**-0.5
    density = Mixture.around(np.full((1, 13), beta * alpha))
    table = of_surrogate(Space.standard(13), sum_exceeds(beta / alpha), density)
    hazard = stats.norm.pdf(beta) / stats.norm.sf(beta)
    assert column(table, "mean") == pytest.approx(hazard * alpha, rel=0.05)
    assert column(table, "std") == pytest.approx(hazard * beta * alpha**2, rel=0.05)
    assert column(table, "mean", "derivative") == pytest.approx(
        stats.norm.pdf(beta) * alpha, rel=0.1
    )


@pytest.mark.parametrize(
    "marginal",
    [
        UNIFORM,
        Marginal("expon"),
        Marginal("triang", (0.3,)),
        Marginal("lognorm", (0.3,)),
        Marginal("gumbel_r", loc=5, scale=2),
        Marginal("weibull_min", (0.8,)),
        Marginal("beta", (2, 3)),
        Marginal(lower=-1, upper=2),
    ],
    ids=lambda marginal: marginal.law,
)
def test_derivatives_of_any_family_match_differences_of_quadrature(marginal):
    other = Marginal(scale=marginal.std)
    limit = marginal.mean + 3 * marginal.std
    z = np.linspace(-8, 8, 4001)

    def pf(mean, std):
        x = marginal.moved(mean, std).to_physical(z)
        return np.average(stats.norm.sf((limit - x) / other.std), weights=stats.norm.pdf(z))

    table = of_surrogate(Space({"x": marginal, "y": other}), sum_exceeds(limit))
    moments = np.array([marginal.mean, marginal.std])
    for kind, step in zip(KINDS, 1e-3 * marginal.std * np.eye(2), strict=False):
        exact = (pf(*(moments + step)) - pf(*(moments - step))) / 2e-3 / pf(*moments)
        assert table["variables"]["x"][kind]["value"] == pytest.approx(exact, rel=0.05, abs=0.05)


def test_failure_in_a_corner_of_uniform_variables():
    # Pf = depth² / 2, and the mean and the std move the corner by 1 and by √3.
    depth = 0.02
    table = of_surrogate(Space({"a": UNIFORM, "b": UNIFORM}), sum_exceeds(2 - depth))
    shift = 2 / depth * UNIFORM.std
    assert column(table, "mean") == pytest.approx(shift, rel=0.05)
    assert column(table, "std") == pytest.approx(np.sqrt(3) * shift - 1, rel=0.05)


def test_correlated_normal_variables():
    space = Space({"a": Marginal(), "b": Marginal(scale=2)}, [("a", "b", 0.5)])
    spread = np.sqrt(7)
    table = of_surrogate(space, sum_exceeds(3 * spread))
    hazard = stats.norm.pdf(3) / stats.norm.sf(3)
    assert column(table, "mean") == pytest.approx(hazard / spread * np.array([1, 2]), rel=0.05)
    assert column(table, "std") == pytest.approx(3 * hazard / 7 * np.array([2, 5]), rel=0.05)
    assert "not shares of the variance" in table["notes"][0]


def test_what_cannot_be_estimated_is_left_out_with_a_note():
    variables = {"a": UNIFORM, "b": Marginal(), "c": Marginal("t", (2,))}
    table = of_surrogate(Space(variables, [("a", "b", 0.5)]), sum_exceeds(4))
    assert [entry["mean"] is None for entry in table["variables"].values()] == [True, False, True]
    assert len(table["notes"]) == 3


@pytest.mark.parametrize("limit", [-50, 50])
def test_no_sensitivities_when_failure_is_certain_or_unseen(limit):
    assert of_surrogate(Space.standard(2), sum_exceeds(limit)) is None


def test_a_copula_gives_what_the_same_correlation_gives():
    variables = {"a": Marginal(), "b": Marginal(), "c": Marginal("gumbel_r")}
    by_copula = Space(variables, copulas=[Copula(("b", "a"), "gaussian", parameter=0.6)])
    wanted = of_surrogate(Space(variables, [("a", "b", 0.6)]), sum_exceeds(6))
    found = of_surrogate(by_copula, sum_exceeds(6))
    for kind in KINDS:
        assert column(found, kind) == pytest.approx(column(wanted, kind), rel=0.05, abs=0.03)


def test_derivatives_under_a_copula_match_its_formula():
    # Both are below -1.5 with probability C(p, p) = (2 / p² - 1)^(-1/2), where p = Φ(-1.5).
    space = Space(
        dict.fromkeys("ab", Marginal()), copulas=[Copula(("a", "b"), "clayton", parameter=2.0)]
    )
    table = of_surrogate(space, lambda x: x.max(axis=1) + 1.5)
    p = stats.norm.cdf(-1.5)
    slope = -stats.norm.pdf(1.5) / p**3 / (2 / p**2 - 1)
    assert_within_errors(table, "mean", slope)
    assert_within_errors(table, "std", -1.5 * slope)


def test_effects_of_discrete_and_conditional_variables_and_fields():
    line = {"points": [0, 1, 2], "correlation": "exponential", "length": 1e-3}
    space = job_of(
        {
            "k": variable("discrete", values=[0, 2], probabilities=[0.9, 0.1]),
            "y": variable("normal", mean="k", std=1),
            "f": variable("normal", mean=0, std=3**-0.5, field=line),
        }
    ).space
    table = of_surrogate(space, lambda x: 3 - x[:, 1] - space.inputs.over(x, {})["f"].sum(axis=1))
    t, chances = np.linspace(-8, 10, 1801), np.array([0.9, 0.1])
    given_k = stats.norm.sf([3, 1], scale=2**0.5)
    pf = chances @ given_k
    y, f = chances @ stats.norm.pdf(t, [[0], [2]]) / 100, stats.norm.pdf(t) / 100
    given_f = chances @ stats.norm.sf(3 - t, [[0], [2]])
    squares = np.array([chances @ given_k**2, y @ stats.norm.sf(3 - t) ** 2, f @ given_f**2])
    main = (squares - pf**2) / (pf - pf**2)
    assert list(table["variables"]) == ["k", "y", "f"]
    assert column(table, "main") == pytest.approx(main, abs=0.02)
    assert column(table, "total")[2] == pytest.approx(1 - main[1], abs=0.02)
    assert "no derivatives for k, y, f" in table["notes"][0]
