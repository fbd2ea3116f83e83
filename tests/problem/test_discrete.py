import numpy as np
import pytest
from scipy import stats

from distrel.errors import InputError
from distrel.job.job import Job
from tests.problem.variables import job_of, read_marginal, stored, variable

BOLTS = variable("discrete", values=[4, 3, 2], probabilities=[0.95, 0.045, 0.005])
Z = np.linspace(-8, 8, 161) + 1e-7


def test_each_value_gets_its_probability_and_maps_back():
    (bolts,) = stored(job_of({"bolts": BOLTS}).space).marginals
    z = stats.norm.ppf([1e-300, 0.00499, 0.00501, 0.0499, 0.0501, 1 - 1e-16])
    assert bolts.to_physical(z).tolist() == [2, 2, 3, 3, 4, 4]
    assert stats.norm.cdf(bolts.to_standard([2, 3, 4])) == pytest.approx([0.0025, 0.0275, 0.525])
    assert np.isnan(bolts.to_standard([2.5, 5])).all()
    assert (bolts.mean, bolts.std**2) == pytest.approx((3.945, 0.061975))


def test_a_very_rare_value_keeps_its_probability_at_either_end():
    rare = read_marginal(variable("discrete", values=[0, 1, 2], probabilities=[1e-14, 1, 1e-14]))
    assert stats.norm.sf(np.abs(rare.edges)) == pytest.approx([1e-14, 1e-14], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("entry", "law"),
    [
        (variable("poisson", mean=3.5), stats.poisson(3.5)),
        (variable("scipy:binom", n=20, p=0.1, loc=2), stats.binom(20, 0.1, 2)),
        (stats.geom(0.2), stats.geom(0.2)),
        (stats.dlaplace(0.7), stats.dlaplace(0.7)),
        (stats.rv_discrete(values=([1, 5], [0.3, 0.7]))(loc=2), stats.bernoulli(0.7)),
        (stats.Binomial(n=9, p=0.4), stats.binom(9, 0.4)),
    ],
)
def test_scipys_laws_are_right_in_both_tails(entry, law):
    x = stored(job_of({"k": entry}).space).to_physical(Z[5:-5, None])[:, 0]
    if law.dist.name == "bernoulli":
        x = (x - 3) / 4
    low, high = Z[5:-5] < 0, Z[5:-5] > 0
    below, above = stats.norm.cdf(Z[5:-5]), stats.norm.sf(Z[5:-5])
    assert np.all(((law.cdf(x - 1) < below * 1.05) & (below <= law.cdf(x) * 1.0001))[low])
    assert np.all(((law.sf(x) < above * 1.05) & (above <= law.sf(x - 1) * 1.0001))[high])


@pytest.mark.parametrize(
    "table",
    [
        variable("poisson", mean="10 * p"),
        variable("poisson", mean="10 * p", lower=2, upper=9),
        variable("discrete", values=["10 * p", 4, 0], probabilities=["p / 2", 0.5, "(1 - p) / 2"]),
    ],
)
def test_its_parameters_may_use_another_variable(table):
    space = job_of({"p": variable("beta", a=3, b=3), "k": table}).space
    u = np.random.default_rng(3).standard_normal((8, 2)) * [1, 2.5]
    x = space.to_physical(u)
    alone = [job_of({"p": p, "k": table}).space.marginals[0] for p in x[:, 0]]
    assert x[:, 1] == pytest.approx(np.array(list(map(type(alone[0]).to_physical, alone, u[:, 1]))))
    assert space.to_physical(space.to_standard(x)) == pytest.approx(x)


@pytest.mark.parametrize("partner", [variable("gumbel", mean=5, std=1), stats.poisson(2)])
def test_it_has_the_pearson_correlation_asked_for(partner):
    space = job_of({"a": stats.binom(3, 0.3), "b": partner}, correlation=[["a", "b", 0.6]]).space
    x = space.to_physical(stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random(2**15)))
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.6, abs=2e-3)
    assert space.to_physical(space.to_standard(x)) == pytest.approx(x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [0.95, 0.04, 0.005]}, "add up to 0.995"),
        ({"probabilities": [95, 4.5, 0.5]}, "add up to 100"),
        ({"probabilities": [1.1, -0.1, 0]}, "cannot be negative"),
        ({"probabilities": [1, 0, 0]}, "only one value can occur"),
        ({"probabilities": [0.5, 0.5]}, "3 values and 2 probabilities"),
        ({"values": [4, 3, 4]}, "4 is listed twice"),
        ({"values": 4}, "must be a list"),
        ({"values": ["M8", "M10", "M12"]}, "uses 'M8', which is not a constant"),
    ],
)
def test_what_is_no_distribution_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=f"^variables.bolts: .*{message}"):
        job_of({"bolts": BOLTS | change})


def test_a_method_that_needs_slopes_refuses_it():
    with pytest.raises(InputError, match="form cannot take the discrete variable bolts"):
        job_of({"bolts": BOLTS}, method="form")


@pytest.mark.parametrize(
    ("law", "shapes", "message"),
    [
        ("poisson", {"mu": 1e10}, "more than 131,072 values"),
        ("poisson", {"mu": 1e12}, "more than 131,072 values"),
        ("poisson", {"mu": "1e12 * bolts"}, "more than 131,072 values"),
        ("binom", {"n": 1e18, "p": 0.5}, "more than 131,072 values"),
        ("betabinom", {"n": 1e10, "a": 2, "b": 2}, "more than 131,072 values"),
        ("hypergeom", {"M": 1e12, "n": 5e11, "N": 1e11}, "more than 131,072 values"),
        ("yulesimon", {"alpha": 0.01}, "more than 131,072 values"),
        ("zipf", {"a": 1.01}, "more than 131,072 values"),
        ("zipfian", {"a": 1.1, "n": 1e10}, "more than 131,072 values"),
        ("randint", {"low": 1e17, "high": 1e17 + 1000}, "too large to count"),
        ("poisson_binom", {"p": 0.5}, "not supported"),
    ],
)
def test_a_law_that_cannot_be_counted_is_refused(law, shapes, message):
    with pytest.raises(InputError, match=f"^variables.n: .*{message}"):
        job_of({"bolts": BOLTS, "n": variable(f"scipy:{law}", **shapes)})


def test_tables_and_chains_past_their_limits_are_refused():
    def table(values):
        return variable("discrete", values=values, probabilities=[1 / len(values)] * len(values))

    with pytest.raises(InputError, match="131,073 values are more than the limit"):
        job_of({"n": table(list(range(2**17 + 1)))})
    with pytest.raises(InputError, match="257 values are more than the limit of 256"):
        job_of({"bolts": BOLTS, "n": table([f"bolts + {i}" for i in range(257)])})
    chain = {f"x{i + 1}": variable("normal", mean=f"x{i}", std=1) for i in range(101)}
    with pytest.raises(InputError, match="x101: it ends a chain of more than 100"):
        job_of({"x0": BOLTS} | chain)


@pytest.mark.parametrize("limit", ["MOST_CONDITIONAL_VALUES", "LONGEST_CHAIN"])
def test_a_stored_job_that_is_older_than_a_limit_is_restored(limit, monkeypatch):
    variables = {
        "bolts": BOLTS,
        "n": variable("discrete", values=["bolts", "bolts + 1"], probabilities=[0.2, 0.8]),
        "load": variable("normal", mean="10 * n", std=1),
    }
    description = job_of(variables).describe()
    monkeypatch.setattr(f"distrel.job.problem.{limit}", 1)
    with pytest.raises(InputError, match=r"more than (the limit of )?1 "):
        job_of(variables)
    job = Job.restore(description).with_overrides(["seed=3"])
    assert stored(job.space).medians == {"bolts": 4, "n": 5, "load": 50}
