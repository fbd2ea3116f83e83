"""docs/first-job.md, followed step by step."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import distrel

PAGE = (Path(__file__).parents[1] / "docs/first-job.md").read_text(encoding="utf-8")


def true_pf(solve, mean_strength):
    """By quadrature over height and strength. Both outputs are proportional to the load."""
    z, weights = np.polynomial.hermite_e.hermegauss(100)
    unit = solve(load=1, length=400, width=20, height=50 + 0.5 * z[:, None])
    spread = np.log1p((25 / mean_strength) ** 2)
    strength = mean_strength * np.exp(np.sqrt(spread) * z - spread / 2)
    capacity = np.minimum(strength / unit["stress"], 3.5 / unit["tip"])
    scale = 480 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(4000 - np.euler_gamma * scale, scale)
    return weights @ load.sf(capacity) @ weights / (2 * np.pi)


def test_every_example_runs_and_gives_the_true_answer(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "sh":
            environment = {**os.environ, "PATH": path}
            subprocess.run(["sh", "-ec", code], cwd=tmp_path, env=environment, check=True)
        else:
            (tmp_path / re.match(r"# (\S+)", code)[1]).write_text(code)

    solve = runpy.run_path(str(tmp_path / "bracket.py"))["solve"]
    stated = float(re.search(r"The answer is about (\S+)\.\s", PAGE)[1])
    assert stated == pytest.approx(true_pf(solve, 355), rel=0.05)
    for name, mean_strength in (("bracket", 355), ("study", 355), ("stronger", 420)):
        result = distrel.open_campaign(tmp_path / f"{name}.zarr").result
        assert result.pf == pytest.approx(true_pf(solve, mean_strength), rel=0.06)
    assert result.reused > 0
    assert "Converged" in (tmp_path / "bracket.html").read_text(encoding="utf-8")
