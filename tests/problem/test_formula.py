"""Parameters that are expressions over constants and other variables."""

import re

import numpy as np
import pytest
from scipy import integrate, stats

from distrel.errors import InputError
from distrel.problem.distributions.families import FAMILIES
from tests.problem.variables import job_of, read_marginal, stored, variable

SEA = {
    "period": variable("normal", mean="4 + 2 * sqrt(height)", std="0.1 * height"),
    "height": variable("weibull", shape=1.5, scale="size"),
    "size": 2.0,
}
U = np.random.default_rng(0).standard_normal((50, 2)) * 2


def test_a_variable_follows_its_parents_wherever_they_are_listed():
    space = stored(job_of(SEA).space)
    height = stats.weibull_min(1.5, scale=2).ppf(stats.norm.cdf(U[:, 1]))
    period = 4 + 2 * np.sqrt(height) + 0.1 * height * U[:, 0]
    x = space.to_physical(U)
    assert x == pytest.approx(np.column_stack([period, height]))
    assert space.to_standard(x) == pytest.approx(U)
    assert np.array_equal([space.to_physical(point) for point in U], x)
    assert job_of(SEA, limit_states={"g": "12 - period"}).warnings == []


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"discrete", "categorical"}))
@pytest.mark.parametrize("cut", [{}, {"upper": "m + 9"}], ids=["whole", "cut"])
def test_every_family_takes_parameters_that_differ_from_point_to_point(family, cut):
    extra = {"beta": {"lower": 0, "upper": 40}, "gev": {"xi": 0.1} | cut}.get(family, cut)
    if family in ("uniform", "triangular"):
        extra = {}
    table = variable(family, mean="m", std="1 + m / 10", **extra)
    space = job_of({"m": variable("uniform", lower=5, upper=15), "x": table}).space
    x = space.to_physical(U[:4])
    for (m, value), z in zip(x, U[:4, 1], strict=True):
        alone = job_of({"m": m, "x": table}).space.marginals[0]
        assert value == pytest.approx(alone.to_physical(z), rel=1e-12)
    assert space.to_standard(x) == pytest.approx(U[:4], abs=1e-6)


def test_other_constants_give_the_space_of_the_job_that_has_them():
    space, other = job_of(SEA).space, job_of(SEA | {"size": 3.0}).space
    assert space.with_constants({"size": 3, "unused": 1}).describe() == other.describe()
    with pytest.raises(InputError, match=r"variables\.height: scale must be positive, not -1"):
        space.with_constants({"size": -1})


def test_the_overall_distribution_matches_quadrature():
    period = job_of(SEA).space.marginals[0]

    def above(limit):
        def density(h):
            return stats.weibull_min.pdf(h, 1.5, scale=2) * stats.norm.sf(
                limit, 4 + 2 * h**0.5, h / 10
            )

        return integrate.quad(density, 0, 30, points=[2, 6, 12])[0]

    for z in (0, 3, 4.75):
        assert above(period.to_physical(z)) == pytest.approx(stats.norm.sf(z), rel=0.03)
    assert period.mean == pytest.approx(4 + 2 * 2**0.5 * 0.8929795, rel=1e-3)


def test_scores_and_scaled_values_rise_with_each_variable_alone():
    count = variable("discrete", values=[4, 3, 2], probabilities=[0.8, 0.15, 0.05])
    space = job_of(SEA | {"count": count}).space
    u = np.random.default_rng(1).standard_normal((4000, 3))
    x = space.to_physical(u)
    for coordinates in (space.scores(u), space.scaled(u)):
        assert np.array_equal(stats.rankdata(coordinates, axis=0), stats.rankdata(x, axis=0))
        assert coordinates.std(axis=0) == pytest.approx(1, abs=0.1)
    normal = job_of(SEA | {"height": variable("normal", mean=9, std=1), "count": count}).space
    assert normal.scores(u) == pytest.approx(normal.scaled(u))


@pytest.mark.parametrize(
    ("height", "message"),
    [
        (variable("gamma", mean="period", std=1), "cycle: (period|height) uses .*, which uses"),
        (variable("gamma", mean="height", std=1), "cycle: height uses height"),
        (variable("gamma", mean="sise", std=1), "height: .*'sise'.*Did you mean 'size'"),
        (variable("normal", mean=3, std=1), r"period: at height = -0.0\d*, 3.0 standard dev"),
        (variable("gamma", mean=3, std="size - 3"), "height: std must be positive, not -1"),
        (variable("gamma", mean="log(-size)", std=1), "height: mean is not a finite number"),
        (variable("gamma", mean="3 +", std=1), "height: mean: cannot read"),
    ],
)
def test_what_cannot_be_a_distribution_is_refused_by_name(height, message):
    with pytest.raises(InputError, match=message):
        job_of(SEA | {"height": height})


def test_a_formula_that_fails_only_far_out_is_warned_of_and_stays_finite():
    job = job_of(SEA | {"height": variable("normal", mean=3.5, std=0.5)})
    assert re.search(r"7\.[01] standard deviations", job.doubts[0])
    assert np.isfinite(job.space.to_physical(np.array([[1.0, -20.0], [1.0, 0.0]]))).all()


def test_a_characteristic_fractile_is_kept():
    space = job_of({"r": variable("lognormal", mean=30, cov=0.1, characteristic="5%")}).space
    assert stored(space).characteristic == {"r": 0.05}
    with pytest.raises(InputError, match="characteristic is a probability"):
        read_marginal(variable("normal", mean=30, std=1, characteristic=25))
