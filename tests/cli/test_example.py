from importlib.metadata import version

import distrel
from tests.support.commands import invoke


def test_a_listed_example_is_copied_whole_and_never_over_an_edit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert {"gear", "truss-25", "slurm"} <= set(invoke(capsys, "example")[1].split())
    code, out, _ = invoke(capsys, "example", "gear")
    assert (code, distrel.Job.load(out.split()[-1]).name) == (0, "gear")
    assert invoke(capsys, "example", "gear")[0] == 0
    (tmp_path / "gear" / "job.toml").write_text("mine")
    assert invoke(capsys, "example", "gear")[0] == 2
    assert (tmp_path / "gear" / "job.toml").read_text() == "mine"
    invoke(capsys, "example", "slurm", "profiles")
    assert 'kind = "slurm"' in (tmp_path / "profiles" / "slurm.toml").read_text()
    assert "Did you mean 'gear'" in invoke(capsys, "example", "gaer")[2]


def test_the_version_is_that_of_the_distribution(capsys):
    assert invoke(capsys, "--version") == (0, f"distrel {version('dask-distrel')}\n", "")
