import json

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from distrel.errors import InputError
from distrel.job.job import Job
from tests.problem.variables import job_of, variable

CUBES = [38.1, 41.25, 35.9, 44.0, 39.7, 36.8, 42.6, 40.3]


def fitted(family, data, **keys):
    job = job_of({"x": variable(family, data=data, **keys)})
    return job.space.marginals[0], job.space.fits["x"], job.doubts


@pytest.mark.parametrize("size", [1e-6, 3e8])
@pytest.mark.parametrize(
    ("family", "law", "fixed"),
    [
        ("normal", stats.norm(40, 3), {}),
        ("lognormal", stats.lognorm(0.2, scale=40), {"floc": 0}),
        ("gumbel", stats.gumbel_r(40, 3), {}),
        ("weibull", stats.weibull_min(12, scale=40), {"floc": 0}),
        ("frechet", stats.invweibull(5, scale=4), {"floc": 0}),
        ("gamma", stats.gamma(30), {"floc": 0}),
        ("exponential", stats.expon(scale=2), {"floc": 0}),
        ("gev", stats.genextreme(-0.1, 40, 3), {}),
    ],
)
def test_the_fit_is_the_most_likely_in_any_unit(family, law, fixed, size):
    data = law.rvs(60, random_state=1)
    marginal, fit, doubts = fitted(family, data * size)
    best = law.dist(*law.dist.fit(data, *law.args[: law.dist.numargs], **fixed, **law.kwds))
    assert [tail["value"] / size for tail in fit["tails"]] == pytest.approx(
        best.ppf([0.001, 0.05, 0.95, 0.999]), rel=2e-3
    )
    assert marginal.family == family
    assert all(low < t["value"] < high for t in fit["tails"] for low, high in [t["range"]])
    assert doubts == []


def test_a_fit_agrees_with_openturns():
    oracle = ot.MaximumLikelihoodFactory(ot.Gumbel(3, 40)).build([[x] for x in CUBES])
    marginal = fitted("gumbel", CUBES)[0]
    assert [marginal.scale, marginal.loc] == pytest.approx(list(oracle.getParameter()), rel=1e-4)


def test_the_range_of_a_fractile_is_its_exact_confidence_interval():
    logs, count = np.log(CUBES), len(CUBES)
    _, fit, _ = fitted("lognormal", CUBES)
    for tail in fit["tails"]:
        k = stats.nct.ppf([0.025, 0.975], count - 1, stats.norm.ppf(tail["rank"]) * count**0.5)
        found = (np.log(tail["range"]) - logs.mean()) / logs.std(ddof=1)
        assert found == pytest.approx(k / count**0.5, rel=0.015)
    exact = stats.goodness_of_fit(
        stats.norm, logs, known_params={"loc": logs.mean(), "scale": logs.std()}, n_mc_samples=1
    )
    assert fit["anderson_darling"] == pytest.approx(exact.statistic)


@pytest.mark.parametrize(
    ("family", "law", "fixed"),
    [
        ("weibull", stats.weibull_min(1.5, scale=4000), {"floc": 0}),
        ("lognormal", stats.lognorm(0.5, scale=3000), {"floc": 0}),
        ("gumbel", stats.gumbel_r(3000, 900), {}),
    ],
)
def test_bounds_and_counts_are_fitted_as_scipy_fits_them_one_by_one(family, law, fixed):
    x, counts = law.rvs(40, random_state=2), np.arange(40) % 3 + 1
    low, high = np.where(x < 1500, -np.inf, np.fmin(x, 3500)), np.where(x > 3500, np.inf, x)
    low[:5], high[:5], high[x < 1500] = 2000, 2600, 1500
    low[x < 1500] = -np.inf
    table = {"from": low, "to": high, "n": counts}
    marginal, fit, doubts = fitted(family, table, column=["from", "to"], count="n")
    data = stats.CensoredData.interval_censored(low.repeat(counts), high.repeat(counts))
    best = law.dist(*law.dist.fit(data, *law.args[: law.dist.numargs], **law.kwds | fixed))
    z = np.array([-3.0, 0, 3])
    assert marginal.to_physical(z) == pytest.approx(best.ppf(stats.norm.cdf(z)), rel=1e-3)
    assert (fit["count"], fit["censored"]) == (counts.sum(), data.num_censored())
    assert all(low < t["value"] < high for t in fit["tails"] for low, high in [t["range"]])
    assert not [doubt for doubt in doubts if "look" in doubt]


def test_a_large_fleet_with_few_failures_has_its_closed_form():
    hours, counts = [120, 340, 560, 610, 890, 1000], [1, 1, 2, 1, 1, 3_000_000]
    table = {"hours": hours, "n": counts}
    keys = {"count": "n", "right_censored": {"hours": 1000}}
    marginal, fit, _ = fitted("exponential", table, **keys)
    exposure = np.dot(hours, counts)
    assert marginal.mean == pytest.approx(exposure / 6, rel=1e-4)
    means = 2 * exposure / stats.chi2.ppf([0.975, 0.025], 12)
    assert fit["tails"][1]["range"] == pytest.approx(-np.log(0.95) * means, rel=0.02)


def test_censored_values_are_plotted_at_their_kaplan_meier_ranks():
    ended = np.arange(8) % 4 == 1
    _, fit, _ = fitted("normal", {"x": CUBES, "s": ended}, right_censored={"s": True})
    cdf = stats.ecdf(stats.CensoredData.right_censored(CUBES, ended)).cdf
    x = np.array(fit["values"])
    assert x.tolist() == sorted(np.array(CUBES)[~ended])
    assert fit["ranks"] == pytest.approx((cdf.evaluate(x) + cdf.evaluate(x - 1e-6)) / 2)


def test_a_campaign_from_before_the_checks_keeps_its_data_frame():
    table = {"x": CUBES, "status": ["failed", "suspended"] * 4}
    with pytest.raises(InputError, match="'suspended' 4 times"):
        fitted("normal", table, column="x")
    old = job_of({"x": variable("normal", data=CUBES)}).describe()
    old["tables"]["variables"]["x"] |= {"data": table, "column": "x"}
    assert Job.restore(old).space.fits["x"]["count"] == 8


def test_a_poor_fit_is_warned_of():
    (doubt,) = fitted("normal", stats.expon.rvs(size=60, random_state=0))[2]
    assert doubt.startswith("variables.x: the 60 values of the job's data do not look normal")


@pytest.mark.parametrize(
    ("family", "data", "keys", "message"),
    [
        ("normal", CUBES[:4], {}, "4 values are too few"),
        ("gev", CUBES, {}, "8 values are too few.*at least 10"),
        ("normal", [3] * 9, {}, "all the data are 3"),
        ("lognormal", [*CUBES, 0], {}, "the data hold 0"),
        ("weibull", CUBES, {"shift": 36}, "the data hold 35.9"),
        ("normal", CUBES, {"mean": 40}, "mean comes from the data"),
        ("uniform", CUBES, {}, "cannot show where a uniform variable ends"),
        ("poisson", CUBES, {}, "discrete variable is not fitted"),
        ("normal", "nowhere.csv", {}, "nowhere.csv: there is no such file"),
        ("normal", ["a", "b"], {}, "list of numbers"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(family, data, keys, message):
    with pytest.raises(InputError, match=f"^variables.x: .*{message}"):
        fitted(family, data, **keys)


def lines(template, mark="."):
    return "".join(template.format(i=i, x=str(x).replace(".", mark)) for i, x in enumerate(CUBES))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("batch,MPa,age\n" + lines("B{i},{x},28\n") + "B9,,28\nB10\n", "MPa"),
        ("Cubes 2024\n\nNr;mpa\n" + lines("{i};{x}\n", ","), "MPa"),
        ("MPa\n" + lines("{x}\n", ","), "MPa"),
        ("cube,MPa\n" + lines("B{i},{x}\n") + "B9,#DIV/0!\nMean,39.8\n", None),
        ("MPa\n" + lines("{x}\n", ","), None),
        ("cube strength\n" + lines("{x}\n"), None),
        (",MPa\n" + lines("{i},{x}\n"), None),
        ('"x"\n' + lines('"{i}" {x}\n'), None),
        ("# strength\n" + lines("{x}\n"), None),
        (lines("{x}\n"), None),
    ],
)
def test_data_are_read_as_they_were_saved_and_kept_with_the_job(tmp_path, text, column):
    (tmp_path / "cubes.csv").write_text(text)
    job = job_of({"x": variable("normal", data=tmp_path / "cubes.csv", column=column)})
    (tmp_path / "cubes.csv").unlink()
    restored = Job.restore(json.loads(json.dumps(job.describe(), allow_nan=False)))
    assert restored.space.fits["x"]["values"] == sorted(CUBES)
    assert ["leaves out line 10, 11" in doubt for doubt in job.doubts] == [True] * ("Mean" in text)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("age,MPa\n" + lines("28,{x}\n"), {}, 'Choose one, as in column = "MPa"'),
        ("age,MPa\n" + lines("28,{x}\n"), {"column": "Mpa2"}, "no column 'Mpa2'"),
        ("MPa\n" + lines("{x}\n") + "<30\n", {}, "line 10, column 'MPa': '<30' is not a number"),
        ("MPa\n<30\n" + lines("{x}\n"), {}, "line 2, column 'MPa': '<30' is not a number"),
        (">38.5\n" + lines("{x}\n"), {}, "line 1, column"),
        ("fc [psi]\n" + lines("{x}\n"), {"unit": "MPa"}, "is not in MPa"),
        (lines("{x}\n", ","), {}, "could be one number or two"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, text, keys, message):
    (tmp_path / "cubes.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        fitted("normal", tmp_path / "cubes.csv", **keys)
