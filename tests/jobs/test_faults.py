"""Small jobs after users' reports, each of which once gave a wrong answer or a misleading error."""

import csv
import html
import math
import re
import shutil
from pathlib import Path

import pytest
from scipy import integrate, stats

import distrel
from distrel.report.page import render
from distrel.simulation.runner import Runner
from tests.support.commands import invoke

PHI = stats.norm.cdf


def over(law, function):
    return integrate.quad(lambda x: law.pdf(x) * function(x), *law.interval(1 - 1e-12))[0]


def rod():
    scale = 2000 * math.sqrt(6) / math.pi
    load = stats.gumbel_r(20e3 - 0.5772157 * scale, scale)
    return over(stats.uniform(11.8, 0.4), lambda d: load.sf(300 * 0.7854 * d * d))


EXACT = {
    "empty-folder": PHI(-3),
    "field-overflow": PHI(-28000 / math.hypot(8000, 2700)),
    "integer-constant": PHI((2 - 10 / 3) / 0.5),
    "lognormal-median": PHI(-math.log(5) / math.sqrt(math.log(1.36))),
    "script-dirname": over(stats.norm(10, 1), lambda u: PHI((u * u - 170) / 20)),
    "table-row-names": rod(),
    "template-over-copied-file": PHI(-3),
    "template-encoding-columns": PHI(-100 / math.sqrt(2000)),
}


@pytest.fixture
def enter(tmp_path, monkeypatch):
    def enter(name):
        monkeypatch.chdir(
            shutil.copytree(Path(__file__).with_name("faults") / name, tmp_path / name)
        )
        if name == "empty-folder":
            Path("results").mkdir()

    return enter


def solve(*overrides, campaign="c.zarr"):
    return distrel.run("job.toml", campaign, workers=0, overrides=overrides)


@pytest.mark.parametrize("method", ["sorm", pytest.param("auto", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", EXACT)
def test_it_has_its_exact_probability(enter, name, method):
    enter(name)
    before = {*Path().rglob("*"), Path("c.zarr")}
    result = solve(f"method.name={method}", *["method.reuse=[]"] * (method == "sorm"))
    assert result.converged
    assert result.pf == pytest.approx(EXACT[name], rel=0.05)
    assert not [warning for warning in result.warnings if "wrong Pf" in warning]
    assert {path for path in Path().rglob("*") if "c.zarr/" not in str(path)} == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("field-overflow", "{{ load:8.2f }} has a width of 8, too narrow"),
        ("gumbel-mu-sigma", "which would make the mean 106.93"),
        ("table-row-names", "8 reused"),
    ],
)
def test_check_says_what_it_makes_of_it(enter, capsys, name, words):
    enter(name)
    code, out, err = invoke(capsys, "check", "job.toml")
    assert (code, words in out + err) == (0, True)


@pytest.mark.parametrize(
    ("name", "pf", "words"),
    [
        ("field-overflow", EXACT["field-overflow"], "too narrow"),
        ("gumbel-mu-sigma", 3.705e-5, "the location and the scale"),
    ],
)
def test_the_result_carries_the_warning(enter, name, pf, words):
    enter(name)
    result = solve("method.name=form")
    assert result.pf == pytest.approx(pf, rel=0.01)
    assert sum(words in warning for warning in result.warnings) == 1


@pytest.mark.parametrize(
    "method", ["form", *(pytest.param(m, marks=pytest.mark.slow) for m in ("is", "ak-is"))]
)
def test_strongly_correlated_lognormals(enter, method):
    enter("form-correlated-lognormals")
    assert solve(f"method.name={method}").pf == pytest.approx(4.829e-11, rel=0.05, abs=0)


def test_an_export_is_not_taken_for_another_design(enter, capsys):
    enter("export-drops-constants")
    solve("method.name=form")
    invoke(capsys, "export", "c.zarr", "--output", "runs.csv")
    with Path("runs.csv").open() as file:
        assert {row["diameter"] for row in csv.DictReader(file)} == {"12.0"}
    with pytest.raises(distrel.InputError, match=r"not run with diameter = 11\.8"):
        solve("variables.diameter=11.8", "method.reuse=runs.csv", campaign="thinner.zarr")
    Path("runs.csv").write_text("load,stress\n20000,176.8\n")
    _, _, err = invoke(capsys, "check", "job.toml", "--set", "method.reuse=runs.csv")
    assert "runs.csv has no column diameter" in err


@pytest.mark.parametrize("job", ["job.toml", "below.toml"])
def test_summaries_beside_and_under_the_data_are_no_data(enter, capsys, job):
    enter("data-summary-cells")
    result = distrel.run(job, "c.zarr", workers=0, overrides=["method.name=form"])
    assert result.pf == pytest.approx(PHI(-(39.608 - 30) / 2.375), rel=0.01)
    assert sum("leaves out" in warning for warning in result.warnings) == (job == "below.toml")
    assert "'fc' read from lines 2 to 13" in invoke(capsys, "check", job)[1]


def test_parts_that_have_not_failed_are_fitted_as_the_refusal_says(enter, capsys):
    enter("fit-ignores-status")
    code, _, err = invoke(capsys, "check", "job.toml")
    hint = re.search(r"add (right_censored) = (.*?\})", err)
    assert (code, "'suspended' 29 times" in err) == (2, True)
    result = solve("method.name=form", f"variables.life.{hint[1]}={hint[2]}")
    assert result.pf == pytest.approx(0.0413, rel=0.005)
    page = html.unescape(render(distrel.open_campaign("c.zarr")))
    assert "29 are known only by bounds" in page
    assert "fleet.csv: 'hours', 'status' read from lines 2 to 41" in page


def test_a_function_as_a_limit_state_is_told_to_be_text():
    with pytest.raises(distrel.InputError, match='must be text, such as "3 - y"'):
        distrel.Job({"x": stats.norm()}, lambda x: {"y": x}, limit_states={"d": lambda y: 3 - y})


@pytest.mark.parametrize(
    ("name", "slip"),
    [
        ("integer-constant", "limit_states.g=margin"),
        ("script-dirname", r"model.outputs.force.regex=forse\s+(\S+)"),
        ("empty-folder", "model.outputs.force.file=results/F.dat"),
    ],
)
def test_a_misspelt_output_costs_one_call(enter, monkeypatch, name, slip):
    enter(name)
    tasks, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda *given: tasks.append(len(given[2])) or run(*given))
    with pytest.raises(distrel.InputError, match="misspelt"):
        solve(slip)
    assert tasks == [1]
