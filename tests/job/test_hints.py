"""A user who does just what each message on a variable says gets the distribution meant."""

import re

import numpy as np
import pytest
from scipy import stats

from distrel import Job
from distrel.errors import InputError
from distrel.job.inputs.scipy_laws import TRUNCATED
from tests.problem.variables import job_of, read_marginal, variable

RANKS = np.array([0.001, 0.3, 0.9, 0.999])
NU = stats.truncnorm(-4, 3, 0.3, 0.05)
MOMENTS = {"mean": 0.3, "std": 0.05, "lower": 0.1, "upper": 0.45}
SKEW = stats.skewnorm(4)
STRETCH = 3 / SKEW.std()

# The slip, the words of its refusal or warning, the keys that those say to change, and the law.
HINTS = [
    (
        variable("scipy:uniform", loc=2, scale=5),
        'between 2 and 7, and does not end at 5. .* "uniform". .* lower and upper',
        {"distribution": "uniform", "loc": None, "scale": None, "lower": 2, "upper": 5},
        stats.uniform(2, 3),
    ),
    (
        variable("scipy:triang", c=0.5, loc=-1, scale=1),
        'between -1 and 0, .* "triangular"',
        dict.fromkeys(("c", "loc", "scale"))
        | {"distribution": "triangular", "lower": -1, "mode": 0, "upper": 1},
        stats.triang(0.5, -1, 2),
    ),
    (
        variable("scipy:randint", low=1, high=6),
        "ends at 5. If 6 can occur, write high = 7. Add upper",
        {"high": 7, "upper": 6},
        stats.randint(1, 7),
    ),
    (
        variable("truncnorm", **MOMENTS),
        '= "normal", and cut it with lower',
        {"distribution": "normal"},
        NU,
    ),
    (
        variable("scipy:truncnorm", **MOMENTS),
        '= "normal", and cut it',
        {"distribution": "normal"},
        NU,
    ),
    (
        variable("scipy:truncnorm", a=0.1, b=0.45, loc=0.3, scale=0.05),
        r'between 0.305 and 0.3225\. If you mean lower = 0.1, upper = 0.45, .* "normal"',
        {"distribution": "normal", "a": None, "b": None, "lower": 0.1, "upper": 0.45},
        NU,
    ),
    (
        variable("scipy:truncnorm", a=-10, b=50, loc=20, scale=10),
        "If you mean lower = -10, upper = 50",
        {"distribution": "normal", "a": None, "b": None, "lower": -10, "upper": 50},
        stats.truncnorm(-3, 3, 20, 10),
    ),
    (
        variable("scipy:truncnorm", a=0, b="inf", loc=5, scale=4),
        "If you mean lower = 0, upper = inf",
        {"distribution": "normal", "a": None, "b": None, "lower": 0, "upper": "inf"},
        stats.truncnorm(-1.25, np.inf, 5, 4),
    ),
    (
        variable("scipy:truncexpon", b=30, scale=10),
        'mean upper = 30, write that in place of b, with distribution = "scipy:expon"',
        {"distribution": "scipy:expon", "b": None, "upper": 30},
        stats.truncexpon(3, scale=10),
    ),
    (
        variable("scipy:truncpareto", b=2, c=30, scale=10),
        'mean upper = 30, write that in place of c, with distribution = "scipy:pareto"',
        {"distribution": "scipy:pareto", "c": None, "upper": 30},
        stats.truncpareto(2, 3, scale=10),
    ),
    (
        variable("scipy:truncweibull_min", c=2, a=5, b=30, scale=10),
        'mean lower = 5, upper = 30, .* "scipy:weibull_min"',
        {"distribution": "scipy:weibull_min", "a": None, "b": None, "lower": 5, "upper": 30},
        stats.truncweibull_min(2, 0.5, 3, scale=10),
    ),
    (
        variable("scipy:invgauss", mean=100, scale=10),
        r"Write mu, which is \(mean - loc\) / scale",
        {"mean": None, "mu": 100 / 10},
        stats.invgauss(10, scale=10),
    ),
    (
        variable("poisson", mean=7, loc=2),
        "mu, which is mean - loc",
        {"mean": None, "mu": 5},
        stats.poisson(5, 2),
    ),
    (
        variable("scipy:recipinvgauss", mean=2),
        "Write mu",
        {"mean": None, "mu": 1},
        stats.recipinvgauss(1),
    ),
    (
        variable("scipy:gumbel_r", mean=10, std=2),
        '= "gumbel"',
        {"distribution": "gumbel"},
        stats.gumbel_r(9.0998936, 1.5593936),
    ),
    (
        variable("scipy:skewnorm", a=4, mean=10, std=3),
        r"skewnorm\(a\), scale is std / d.std\(\), and loc is mean - scale \* d.mean\(\)",
        {"mean": None, "std": None, "scale": STRETCH, "loc": 10 - STRETCH * SKEW.mean()},
        stats.skewnorm(4, 6.332096, 4.738513),
    ),
    (
        variable("scipy:uniform", lower=0, upper=5),
        "write loc for lower, and scale for upper - lower",
        {"lower": None, "upper": None, "loc": 0, "scale": 5},
        stats.uniform(0, 5),
    ),
    (
        variable("scipy:expon", loc=4),
        "write it as scale",
        {"loc": None, "scale": 4},
        stats.expon(0, 4),
    ),
    (
        variable("scipy:expon", loc=4),
        "If it is a shift, add scale = 1",
        {"scale": 1},
        stats.expon(4),
    ),
    (
        variable("scipy:zipf", a=1.01),
        "Truncate it with lower and upper",
        {"upper": 50},
        stats.zipfian(1.01, 50),
    ),
    (
        variable("lognormal", mu=1, sigma=0.5),
        "log_mean and log_std of its natural logarithm",
        {"mu": None, "sigma": None, "log_mean": 1, "log_std": 0.5},
        stats.lognorm(0.5, scale=np.e),
    ),
    (
        variable("gumbel", u=9, alpha=4),
        "rate if it multiplies",
        {"alpha": None, "rate": 4},
        stats.gumbel_r(9, 0.25),
    ),
    (
        variable("gumbel", mu=9, sigma=2),
        "or loc and scale",
        {"mu": None, "sigma": None, "loc": 9, "scale": 2},
        stats.gumbel_r(9, 2),
    ),
    (
        variable("weibull", c=2, scale=3),
        "shape for the exponent",
        {"c": None, "shape": 2},
        stats.weibull_min(2, scale=3),
    ),
    (
        variable("gamma", a=2, beta=4),
        "rate if it is shape / beta",
        {"beta": None, "rate": 4},
        stats.gamma(2, scale=0.25),
    ),
    (
        variable("gev", loc=1, scale=2, c=0.1),
        "SciPy's c .* are -xi",
        {"c": None, "xi": -0.1},
        stats.genextreme(0.1, 1, 2),
    ),
    (
        variable("genextreme", loc=1, scale=2, xi=0.1),
        '= "gev"',
        {"distribution": "gev"},
        stats.genextreme(-0.1, 1, 2),
    ),
    (
        variable("logistic", loc=1, sigma=2),
        "the std or the scale",
        {"sigma": None, "scale": 2},
        stats.logistic(1, 2),
    ),
    (variable("normal", mean=10, cov=20), "write cov = 0.2", {"cov": 0.2}, stats.norm(10, 2)),
    (
        variable("normal", std=2, characteristic=355),
        r"write fractiles = \[\[0.05, VALUE",
        {"characteristic": None, "fractiles": [[0.05, 355]]},
        stats.norm(355 + 2 * 1.644854, 2),
    ),
]


@pytest.mark.parametrize(("slip", "words", "change", "law"), HINTS)
def test_a_hint_leads_to_the_distribution_meant(slip, words, change, law):
    try:
        said = " ".join(job_of({"x": slip}).doubts)
    except InputError as error:
        said = str(error)
    assert re.search(words, said), said
    mended = job_of({"x": slip | change})
    assert mended.doubts == []
    values = mended.space.marginals[0].to_physical(stats.norm.ppf(RANKS))
    assert values == pytest.approx(law.ppf(RANKS), rel=1e-4)


@pytest.mark.parametrize(
    "law",
    [
        NU,
        stats.truncnorm(-2, 2, 1, 0.5),
        stats.truncnorm(-10, np.inf, 100, 10),
        stats.truncnorm(1, 3, 100, 10),
        stats.truncnorm(0, 3),
        stats.truncexpon(3, 100, 10),
        stats.lognorm(0.5, 0, 3),
        stats.weibull_min(2, 5, 3),
        variable("scipy:beta", a=2, b=3),
    ],
)
def test_scipys_own_usage_is_not_doubted(law):
    assert job_of({"x": law}).doubts == []


@pytest.mark.parametrize("law", ["poisson", "scipy:invgauss"])
def test_mean_serves_where_it_is_the_shape(law):
    assert read_marginal(variable(law, mean=3)).mean == pytest.approx(3)


def test_every_truncated_law_of_scipy_is_known():
    laws = {name for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    assert {name for name in laws if name.startswith("trunc")} == TRUNCATED.keys()


def test_a_stored_job_with_a_misread_mean_still_opens():
    description = job_of({"x": variable("scipy:invgauss", mean=100)}).describe()
    description["tables"]["variables"]["x"]["scale"] = 10
    assert Job.restore(description).space.marginals[0].mean == pytest.approx(1000)
