import re
import sys

import pytest

from distrel.cli.main import main

JOB = """\
[variables]
r = { distribution = "lognormal", mean = 10, cov = 0.75, unit = "k\\u001b[2JN" }
s = { distribution = "normal", mean = 5, std = 0.5 }
area = 2

[model]
python = "bar.py:solve"

[limit_states]
strength = "r - stress"
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def check(*overrides, body="return {'stress': s / area}", job=JOB):
        (tmp_path / "bar.toml").write_text(job)
        (tmp_path / "bar.py").write_text(f"def solve(s, area):\n    {body}\n")
        with pytest.raises(SystemExit) as end:
            main(["check", "bar.toml", *(f"--set={override}" for override in overrides)])
        return end.value.code, *capsys.readouterr()

    return check


def test_it_shows_the_variables_and_one_run_at_the_medians(check, tmp_path):
    code, out, err = check()
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}
    assert (code, err) == (0, "")
    assert rows["r"][:4] == ["lognormal", "k\\x1b[2JN", "10", "7.5"]
    assert list(map(float, rows["s"][1:])) == pytest.approx(
        [5, 0.5, 2.62329, 3.45488, 5, 6.54512, 7.37671]
    )
    # The median of r is 10 / sqrt(1 + 0.75²) = 8.
    assert (rows["stress"], rows["strength"]) == (["2.5"], ["5.5", "safe"])
    assert re.search(r"One run took \S+ s", out)
    assert not list(tmp_path.glob("*.zarr"))


def test_it_warns_of_failure_at_the_medians(check):
    code, _, err = check("variables.area=0.5")
    assert code == 0
    assert "fails at the medians" in err


def test_it_warns_of_negative_samples_unless_they_are_cut_off(check):
    assert re.search(
        r"s is normal .* below zero with probability 0.023", check("variables.s.std=2.5")[2]
    )
    assert check("variables.s.std=2.5", "variables.s.lower=0")[2] == ""
    assert check("variables.s.std=2.5", "model.harmless=negative s")[2] == ""
    assert check("variables.s.std=6")[2] == ""


def test_a_model_that_raises_shows_its_traceback_and_the_point(check):
    code, _, err = check(body="raise ValueError('no mesh')")
    assert code == 1
    assert re.search(r"(?s)s = 5\).*bar.py.*line 2.*ValueError: no mesh", err)


def test_a_misspelt_output_is_bad_input(check):
    code, _, err = check("limit_states.strength=r - stres", body="return dict(stress=s)")
    assert code == 2
    assert re.search(r"(?s)bar.toml: limit_states.*stres\b.*stress", err)


def test_an_undefined_limit_state_is_named(check):
    code, _, err = check("limit_states.root=sqrt(stress - r)")
    assert code == 1
    assert "limit state root is not a finite number" in err


def test_the_folder_of_a_failed_solver_is_kept(check, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver = f"""command = [{sys.executable!r}, "-c", "print('singular'); exit(3)"]
outputs.stress = {{ regex = 'stress (.*)' }}"""
    code, _, err = check(job=JOB.replace('python = "bar.py:solve"', solver))
    assert code == 1
    assert (
        "singular" in (tmp_path / err.split("Its files are in ")[1].strip() / "stdout").read_text()
    )


WIRED = JOB.replace("area = 2", 'area = { distribution = "normal", mean = 0, std = 0.1 }')


@pytest.mark.parametrize(
    ("body", "warned"),
    [
        ("s * area", []),
        ("min(s, 5 + 10 * area) + min(area, 0.01)", []),
        ("min(s, 7.5 + 10 * area)", []),
        ("2.0", ["output stress", "variable s", "variable area"]),
        ("s", ["variable area"]),
        ("s + round(area)", ["variable area"]),
        ("1 / (s < 5.9) + area", ["model failed at r = 8, s = 6"]),
    ],
)
def test_it_moves_each_input_and_says_what_had_no_effect(check, body, warned):
    code, out, err = check(body=f"return {{'stress': {body}}}", job=WIRED)
    assert code == 0
    assert len(err.splitlines()) >= len(warned)
    assert all(f"The {words}" in err for words in warned)
    assert ("Each input moves an output" in out) == (not err) == (not warned)


def test_a_slow_model_is_run_only_once(check, monkeypatch):
    monkeypatch.setattr("distrel.cli.check.QUICK_SECONDS", 0)
    _, out, err = check(body="return {'stress': 2.0}")
    assert (err, "With --vary, 2 more runs" in out) == ("", True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("{{ s:fit8 }}{{ area:d }}", None),
        ("{{ s:8.7f }}", "too narrow for some values. They lose digits"),
        ("{{ s:3.3f }}", "They move what follows them"),
        ("{{ s:.0f }}", "rounds so coarsely"),
        ("Träger{{ s:8.4f }}", "several bytes"),
        ("{{ s }} {{ area }}", "write {{ area:d }}"),
    ],
)
def test_it_names_a_format_that_does_not_do(check, tmp_path, line, words):
    (tmp_path / "deck.in").write_text(f"title\n{line}\n")
    solver = """command = ["cksum", "deck"]
templates.deck = "deck.in"
outputs.stress = { regex = '^(\\d+)' }"""
    job = JOB.replace('python = "bar.py:solve"', solver).replace("r - stress", "r + stress")
    _, _, err = check(job=job)
    assert re.search(f"deck.in, line 2: .*{re.escape(words)}", err) if words else not err


def test_a_variable_or_a_swept_constant_that_is_always_whole_is_tried_whole(check, tmp_path):
    (tmp_path / "deck.in").write_text("{{ s }} {{ area:3d }} {{ bolts:3d }}\n")
    solver = """command = ["cksum", "deck"]
templates.deck = "deck.in"
outputs.stress = { regex = '^(\\d+)' }"""
    bolts = 'bolts = { distribution = "binomial", n = 4, p = 0.9 }'
    job = JOB.replace('python = "bar.py:solve"', solver).replace("r - stress", "r + stress")
    job = job.replace("area = 2", f"area = 2\n{bolts}") + "\n[sweep]\narea = [2, 3, 7]\n"
    code, out, err = check(job=job)
    assert (code, err, "Each input moves an output" in out) == (0, "", True)
    (tmp_path / "deck.in").write_text("{{ s }} {{ area }} {{ bolts }}\n")
    assert re.findall(r"write {{ (\w+):d", check(job=job)[2]) == ["area"]
    listed = 'variables.bolts={ distribution = "categorical", values = [2, 4] }'
    assert re.findall(r"write {{ (\w+):d", check(listed, job=job)[2]) == ["area"]
