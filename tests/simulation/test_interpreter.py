"""A model in an environment of its own, which has neither distrel nor NumPy."""

import sys
import threading
import venv

import numpy as np
import pytest
from scipy import stats

import distrel
from distrel.errors import DistrelError, InputError
from distrel.simulation.runner import Runner
from tests.support.models import causes, is_gone, make_model, python_model, run, until


@pytest.fixture
def bare(tmp_path):
    venv.create(tmp_path / "env", symlinks=True)
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    (packages / "solver.py").write_text("def stress(load, n): return load * len(range(n))")
    return "env/bin/python"


@pytest.mark.slow
def test_a_campaign_runs_once_the_key_that_the_error_names_is_set(tmp_path, bare):
    (tmp_path / "model.py").write_text(
        "import solver\ndef solve(load, n: int, unused=solver): return 26 - solver.stress(load, n)"
    )
    (job := tmp_path / "job.toml").write_text(
        'variables = { load = { distribution = "normal", mean = 10, std = 1 }, n = 2 }\n'
        'model.python = "model.py:solve"\nmethod.name = "form"'
    )
    with pytest.raises(DistrelError, match=r"No module named 'solver'.* model\.interpreter"):
        distrel.run(job, tmp_path / "c.zarr", workers=0)
    result = distrel.run(
        job, tmp_path / "c.zarr", workers=0, overrides=[f"model.interpreter={bare}"]
    )
    assert result.pf == pytest.approx(stats.norm.cdf(-3), rel=1e-3)


@pytest.mark.slow
def test_each_kind_of_failure_costs_only_its_point(tmp_path, bare):
    text = """
        import ctypes, os, sys
        def solve(x):
            print("chatter", sys.stdin.read())
            if x == 1: import numpy
            if x == 2: return (-x) ** 0.5
            if x == 3: ctypes.string_at(0)
            if x == 4: os._exit(7)
            if x == 5: return object()
            return x / 3
    """
    outcome = run(python_model(tmp_path, text, interpreter=bare), *range(7))
    assert [*causes(outcome).values()] == ["exception", "nan", "crash", "exit_code", "bad_output"]
    np.testing.assert_array_equal(outcome.values[:, 0], [0, *[np.nan] * 5, 2])
    assert 'model.py", line 5' in outcome.failures[1].detail
    assert "SIGSEGV" in outcome.failures[3].message


@pytest.mark.slow
def test_a_timeout_ends_the_other_interpreter(tmp_path, bare):
    text = "import os, time\ndef solve(x): os.mkdir(f'pid{os.getpid()}'); time.sleep(99)"
    assert causes(run(python_model(tmp_path, text, interpreter=bare, timeout=1), 0)) == {
        0: "timeout"
    }
    until(lambda: is_gone(next(tmp_path.glob("pid*")).name[3:]), 10)


@pytest.mark.parametrize("numpy", [True, False])
def test_arrays_go_both_ways(tmp_path, bare, numpy):
    text = """
        import collections
        def solve(scale=2, x=None, /):
            rows = [[value, scale * value] for value in x]
            return collections.namedtuple("R", "y listed")(rows, [1.0 * (type(x) is list)] * len(x))
    """
    interpreter = sys.executable if numpy else bare
    model = python_model(tmp_path, text, interpreter=interpreter, vectorized=True, required=["y"])
    outcome = run(model, 1, 2, 3)
    assert outcome.arrays["y"].tolist() == [[1, 2], [2, 4], [3, 6]]
    assert outcome.outputs["listed"].tolist() == [not numpy] * 3


@pytest.mark.slow
def test_a_reader_runs_behind_a_talkative_wrapper(tmp_path, bare):
    texts = {
        "python.sh": f'#!/bin/sh\nprintf Welcome\nK=4 exec {tmp_path / bare} "$@"',
        "read.py": "import os\ndef y(f): return (f / 'stdout').read_text()[0] + os.environ['K']",
    }
    (tmp_path / "python.sh").touch(0o755)
    keys = {"command": ["echo", "{{ x:.0f }}"], "reader": "read.py:y", "interpreter": "./python.sh"}
    assert run(make_model(tmp_path, texts, **keys), 3).values == 34


def test_its_seed_and_its_files_are_as_for_any_python_model(tmp_path, bare):
    text = """
        import os, pathlib
        def solve(x):
            pathlib.Path("deck").write_text(os.environ["DISTREL_SEED"])
            return x + int(open("deck").read())
    """
    model = python_model(tmp_path, text, interpreter=bare, stochastic=True, fresh_folder=True)
    runner = Runner(model, tmp_path)
    outcome = runner.run(0, np.array([[0.5, 7], [0.25, 8]]), "", threading.Event())
    runner.close()
    assert outcome.values.ravel().tolist() == [7.5, 8.25]
    assert [*outcome.traits[0]["fresh"]] == ["deck"]


def test_what_is_no_interpreter_is_refused(tmp_path):
    text = "def solve(x): return x"
    with pytest.raises(InputError, match=r"model\.interpreter: the program .* was not found"):
        python_model(tmp_path, text, interpreter="env/python").check_program()
    with pytest.raises(InputError, match="false ended with code 1 before"):
        run(python_model(tmp_path, text, interpreter="false"), 0)
    with pytest.raises(InputError, match="'interpreter' runs the file that"):
        make_model(tmp_path, function=abs, interpreter=sys.executable)


@pytest.mark.slow
def test_syntax_that_this_python_lacks_is_left_to_the_other(tmp_path):
    (tmp_path / "m.py").write_text("def f(x): return $x")
    model = {"python": f"{tmp_path}/m.py:f", "interpreter": sys.executable}
    job = distrel.Job({"x": stats.norm()}, model, limit_states={"g": "3 - y"})
    with pytest.raises(DistrelError, match="cannot be loaded: SyntaxError"):
        distrel.run(job, tmp_path / "c.zarr", workers=0)
