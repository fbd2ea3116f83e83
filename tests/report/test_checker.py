"""What a checker needs of a report, and the same figures in Python."""

import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import distrel
from distrel.report import outputs
from distrel.report.evidence import collect
from distrel.report.page import render

VARIABLES = {"area": stats.norm(100, 1), "load": stats.norm(1e4, 1e3), "fy": stats.norm(160, 4)}
STATES = {"yielding": "fy - stress", "stretch": "1.45 / strain - 1"}
ABOUT = 'report={title="Tie T4", author="The office", project=4711, description="A tie."}'


def tie(area, load):
    return {"stress": load / area, "strain": load / 1e4, "mass": 2 * area, "count": 1.0}


def words(page):
    return html.unescape(re.sub(r"(?s)<style.*?</style>|<svg.*?</svg>|<.*?>", " ", page))


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    words = [ABOUT, "units.stress=MPa", "units.strian=%"]
    model = {"python": tie, "lengths": {}, "vectorized": True}
    job = distrel.Job(VARIABLES, model, limit_states=STATES, seed=1)
    path = tmp_path_factory.mktemp("tie") / "c.zarr"
    assert distrel.run(job, path, workers=0, overrides=words).converged
    return distrel.open_campaign(path)


@pytest.mark.slow
def test_it_opens_with_what_a_checker_reads_first(campaign):
    page = render(campaign)
    text = words(page)
    first = ["4711", "Tie T4", "Converged", "The office", "A tie.", "It gives stress (MPa)"]
    places = [text.rindex(part) for part in (*first, "The inputs", "The limit states")]
    assert places == sorted(places)
    sections = re.findall(r'<section id="(.*?)"', page)
    assert (sections[:3], sections[-1]) == (["model", "inputs", "shares"], "workers")
    assert not re.search(r'[{}\[\]"]|vectorized +true', text)
    assert "names strian, which is no output" in text
    table = page.partition('id="design-values"')[2].partition("</table>")[0]
    assert re.findall("<tr><th>([a-z]+)</th>", table)[0] == "load"
    assert tuple(re.findall(r'role="img" aria-label="(.*?)"', page)) == campaign.figures


@pytest.mark.slow
def test_the_histogram_reaches_its_limit_which_is_learnt(campaign):
    stress, strain, mass, _ = campaign.plot("outputs").axes
    limits = [[line for line in a.lines if "limit" in line.get_label()] for a in (stress, strain)]
    (random,), (fixed,) = limits
    assert (fixed.get_label(), fixed.get_xdata()[0]) == ("limit", pytest.approx(1.45, abs=1e-4))
    assert 135 < random.get_xdata()[0] < 165
    assert (stress.get_xlabel(), len(mass.lines)) == ("stress (MPa)", 3)
    heights, edges, _ = next(p for p in strain.patches if p.get_label() == "learnt").get_data()
    bar = np.searchsorted(edges, 1.45) - 1
    exact = np.diff(stats.norm(1, 0.1).cdf(edges))[bar]
    assert heights[bar] == pytest.approx(exact, rel=0.15)


@pytest.mark.slow
def test_an_output_that_decides_nothing_has_its_fractiles_too(campaign):
    mass, count = outputs.distributions(collect(campaign))[2:]
    exact = stats.norm(200, 2).ppf(outputs.RANKS)
    assert all(q.lower < x < q.upper for q, x in zip(mass.quantiles, exact, strict=True))
    assert mass.at(np.array(outputs.RANKS)) == pytest.approx(exact, abs=0.2)
    assert count.mean == pytest.approx(1)


@pytest.mark.slow
def test_a_figure_is_drawn_anew_and_a_wrong_name_gets_a_hint(campaign):
    campaign.plot("convergence").axes[0].set_title("mine")
    figure = campaign.plot("convergence")
    assert isinstance(figure, Figure)
    assert figure.axes[0].get_title() == ""
    with pytest.raises(distrel.InputError, match="Did you mean 'limit state'"):
        campaign.plot("limit_state")
    with pytest.raises(distrel.InputError, match="has no figure 'sweep'"):
        campaign.plot("sweep")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "said"),
    [(1, r"The system fails in \d+ of the 60"), (9, "gave no result, and the system may fail")],
)
def test_it_never_says_that_nothing_failed_when_runs_have(tmp_path, limit, said):
    def model(x):
        return np.nan if x < -1.2 else limit - x

    job = distrel.Job({"x": stats.norm()}, model, method={"name": "mc", "population": 60}, seed=2)
    assert distrel.run(job, tmp_path / "c", workers=0).failed_calls
    text = words(render(distrel.open_campaign(tmp_path / "c")))
    assert re.search(said, text)
    assert not re.search("no failure", text, re.IGNORECASE)


def test_a_new_title_costs_no_call_and_a_misplaced_one_is_refused(tmp_path):
    words = {"report": {"title": "Early"}, "units": {"g": "kN"}}
    job = distrel.Job({"x": stats.norm()}, lambda x: 3 - x, method="form", **words)
    first = distrel.run(job, tmp_path / "c", workers=0)
    assert distrel.run(job, tmp_path / "c", overrides=["report.title=Late"]) == first
    tables = distrel.open_campaign(tmp_path / "c").job["tables"]
    assert (tables["report"], tables["units"]) == ({"title": "Late"}, {"g": "kN"})
    with pytest.raises(distrel.InputError, match=r"belongs under \[report\]"):
        job.with_overrides(["title=Late"])
