"""A run that is unlike the others is named, its advice leads to the right Pf, and sound runs pass.

Every job here has the response y = x, and fails from x = 1 on. The faulty ones go wrong from 1.2.
"""

import re
import shutil
from pathlib import Path

import pytest

import distrel
from tests.support.commands import invoke

JOB = """\
seed = 1
[variables]
x = {{ distribution = "normal", mean = 0.3, std = 1 }}
[model]
on_error = "failure"
{model}
[limit_states]
g = "1 - y"
[method]
name = "mc"
max_calls = 16
tolerance = 0.1
"""
AWK = 'command = ["awk", "-v", "x={{ x }}", "-f", "solver.awk"]\nfiles = ["solver.awk", "case"]\n'
Y = "outputs.y = { regex = 'y (\\S+)' }"
LAST_STEP = "outputs.y = { file = '*/y', regex = '(\\S+)' }"
READER = 'reader = "m.py:read"'
PYTHON = 'python = "m.py:solve"'
WRAPPER = """\
import os
def solve(x):
    open("deck", "w").write(f"{x}\\n")
    os.system("%s awk '$1 < 1.2 { print > \\"result\\" }' deck; %s")
    return {"y": float(open("result").read())}
"""


def reader(body):
    return f"import numpy as np\ndef read(folder):\n    return {{'y': {body}}}\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()

    def run(model, awk="", files=(), workers=0, overrides=()):
        model = model if model.startswith("python") else AWK + model
        solver = f'BEGIN {{ OFMT = "%.12g"; x += 0; bad = x > 1.2; {awk} }}'
        texts = {"job.toml": JOB.format(model=model), "solver.awk": solver, **dict(files)}
        for name, text in texts.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)
        return distrel.run("job.toml", "c.zarr", workers=workers, overrides=overrides)

    return run


def quick_first(names, count):
    return [pytest.param(n, marks=[pytest.mark.slow] * (i >= count)) for i, n in enumerate(names)]


def doubts(result):
    return [
        text
        for text in result.warnings
        if not re.search("samples|gave no result|user's word", text)
    ]


def is_right(result, campaign="c.zarr"):
    x = distrel.open_campaign(campaign).evaluations().x
    assert (x > 1.2).sum() > 1
    return (result.pf, doubts(result)) == ((x >= 1).mean(), [])


def retried(*overrides, **options):
    options = {"workers": 0, "accept_changes": True, "retry_failed": True} | options
    return distrel.resume("c.zarr", overrides=overrides, **options)


ABORTS = 'print "y", 0; if (bad) { print "FATAL ERROR: no mesh" > "log.run"; exit } print "y", x'
SLIPS = {
    "words": (Y, ABORTS, {}, "log.run says: FATAL ERROR: no mesh"),
    "words despite success": (
        Y + '\nsuccess.contains = "End"',
        'print "End"; ' + ABORTS,
        {},
        "FATAL ERROR",
    ),
    "last iterate": (
        Y,
        'if (bad) print "Warning: did not converge" > "/dev/stderr"; print "y", bad ? x / 9 : x',
        {},
        "stderr says: Warning: did not converge",
    ),
    "setback not overcome": (
        Y,
        'print "no convergence"; if (!bad) { print "convergence" } else x /= 9; print "y", x; '
        'if (!bad) print "End"',
        {},
        "nothing there overcomes that",
    ),
    "fewer matches": (
        Y,
        'print "y", x / 9; if (!bad) print "y", x, "\\nEnd"',
        {},
        "the count of matches is 1 in the first, and 2 in most",
    ),
    "adaptive steps cut short": (
        Y,
        'n = 3 + int(3 * x * x); for (i = 1; i <= (bad ? 3 : n); i++) print "time", i / n "\\ny", '
        'x * i / n; if (!bad) print "End"',
        {},
        r"the time before it is 0\.\d+ in the first, and 1 in most",
    ),
    "early time folder": (
        LAST_STEP,
        'system("mkdir 5 10"); print x / 9 > "5/y"; if (!bad) { print x > "10/y"; print "End" }',
        {},
        "the number of the file is 5 in the first, and 10",
    ),
    "a trial's result that a script brings in": (
        Y,
        'print "y", bad ? 0.1234567 : x; if (!bad) print "End"',
        {},
        "y repeats.* 0.1234567",
    ),
    "another language": (
        Y,
        'if (bad) print "FEHLER: keine Konvergenz"; print "y", bad ? x / 9 : x',
        {},
        "stdout says: FEHLER",
    ),
    "a reader's history cut short": (
        READER,
        'for (i = 1; i <= (bad ? 2 : 4); i++) print i / 4 "," x * i / 4 > "h"; '
        'if (!bad) print "End"',
        {"m.py": reader("(folder / 'h').read_text().split(',')[-1]")},
        "h ends early",
    ),
    "a copied result under another name": (
        "outputs.y = { file = 'y', regex = '(\\S+)' }",
        'system("cp case/y y"); if (!bad) { print x > "y"; print "End" }',
        {"case/y": "0.25\n"},
        "depend on old results in y",
    ),
    "default value": (
        Y,
        'print "y", bad ? -999 : x; if (!bad) print "End"',
        {},
        "y repeats.* -999",
    ),
}


@pytest.mark.parametrize("name", quick_first(SLIPS, 5))
def test_a_run_unlike_the_others_is_named_and_its_advice_gives_the_right_pf(run, name):
    *job, words = SLIPS[name]
    result = run(*job)
    (warning,) = doubts(result)
    bad = (distrel.open_campaign("c.zarr").evaluations().x[:, 0] > 1.2).nonzero()[0]
    assert (result.converged, result.stop_reason) == (False, "suspect_runs")
    assert warning.startswith(f"{len(bad)} of 16 runs are suspect (points {bad[0]}, {bad[1]}")
    assert re.search(words, warning)
    fatal = re.search(r"model\.fatal = '[^']+'", warning)
    assert is_right(
        retried(fatal[0].replace(" = ", "=") if fatal else "model.success.contains=End")
    )


def test_suspects_stand_after_a_resume_and_stay_out_of_a_reuse_until_they_are_excused(run):
    first = run(*SLIPS["last iterate"][:2])
    later = distrel.resume("c.zarr", workers=0, overrides="method.tolerance=0.09")
    assert (later.stop_reason, doubts(later)) == ("suspect_runs", doubts(first))
    reuse = ["method={name='ak-mcs', reuse='c.zarr', max_calls=0, population=1000}"]
    reused = distrel.run("job.toml", "d.zarr", workers=0, overrides=reuse)
    assert reused.reused == 16 - int(doubts(first)[0].split()[0])
    harmless = re.search(r"model\.harmless = '[^']+'", doubts(first)[0])[0].replace(" = ", "=")
    excused = distrel.resume("c.zarr", workers=0, overrides=harmless)
    assert (excused.stop_reason, doubts(excused)) == ("max_calls", [])


@pytest.mark.slow
def test_a_suspect_beyond_a_good_run_that_failed_is_named_and_does_not_bar_convergence(run):
    awk = 'if (x > 1.5) print "Error: the mesh is distorted"; print "y", x'
    result = run(Y, awk, overrides="method={name='ak-mcs', population=20000}")
    assert (result.converged, "mesh is distorted" in result.warnings[-1]) == (True, True)


def test_another_unit_is_named_and_fails_once_the_pattern_has_the_usual_one(run):
    result = run(Y, 'print "y", bad ? x / 1000 " m" : x " mm"')
    assert "are '... m', and '... mm' in the others" in doubts(result)[0]
    assert is_right(retried(r"model.outputs.y.regex='y (\S+) mm'"))


def test_another_unit_in_the_heading_is_named(run):
    result = run(Y, 'print "Sag in", bad ? "cm" : "mm"; print "y", bad ? x / 10 : x')
    assert "the units around y are 'cm', and 'mm' in the others" in doubts(result)[0]


APPENDS = 'print 1, x >> "case/history"'
HISTORY = {"case/history": "# t y\n1 0.25\n"}
OLD = {
    "mean of an appended file": (
        APPENDS,
        HISTORY | {"m.py": reader("np.loadtxt(folder / 'case/history', ndmin=2)[:, 1].mean()")},
        "depend on old results in case/history",
    ),
    "not written again": (
        'if (!bad) print x > "case/history"',
        {"case/history": "0.25", "m.py": reader("(folder / 'case/history').read_text()")},
        "read case/history and had not written it",
    ),
    "later time folder": (
        'system("mkdir case/20"); print x > "case/20/y"',
        {
            "case/50/y": "0.25",
            "m.py": reader("(max((folder / 'case').iterdir()) / 'y').read_text()"),
        },
        "depend on old results in case/50/y",
    ),
}


@pytest.mark.parametrize("name", quick_first(OLD, 1))
def test_a_reader_that_takes_old_results_is_named(run, name):
    awk, files, words = OLD[name]
    result = run(READER, awk, files)
    assert (result.stop_reason, words in " ".join(result.warnings)) == ("suspect_runs", True)
    shutil.rmtree("case")
    Path("case").mkdir()
    assert is_right(retried())


@pytest.mark.slow
def test_check_names_old_results(run, capsys):
    run(READER, *OLD["mean of an appended file"][:2])
    assert "old results in case/history" in invoke(capsys, "check", "job.toml")[2]


def test_old_results_that_a_script_may_sum_up_are_named(run):
    (warning,) = doubts(run(Y, APPENDS + '; print "y", x', HISTORY))
    assert "adds to case/history, which already holds earlier results" in warning


SOUND = {
    "only the appended part is matched": (
        "outputs.y = { file = './case/history', regex = '^1 (\\S+)', match = 'first' }",
        APPENDS,
        HISTORY,
    ),
    "an old success counts for nothing": (
        Y + "\nsuccess = { file = 'case/log', contains = 'End' }",
        'print "y", bad ? 0 : x; print bad ? "Go" : "End" >> "case/log"',
        {"case/log": "End\n"},
    ),
    "a copied result counts for nothing": (
        "outputs.y = { file = 'case/y', regex = '(\\S+)' }",
        'if (!bad) print x > "case/y"',
        {"case/y": "0.25\n"},
    ),
    "a template takes the place of a copy": (
        Y + '\ntemplates = { "./case/x" = "x.in" }',
        'getline z < "case/x"; print "y", z',
        {"case/x": "0.25\n", "x.in": "{{ x }}\n"},
    ),
    "adaptive steps": (
        Y,
        'n = x < -0.5 ? 2 : 3; for (i = 1; i <= n; i++) print "step", i, "time", i / n '
        '"\\ny", x * i / n',
    ),
    "more steps under more load": (Y, 'if (bad) print "y", x / 2; print "y", x / 3 "\\ny", x'),
    "iterations": (Y, 'if (!bad) print "y", 2 * x; print "y", x * 1.00001 "\\ny", x'),
    "an overcome setback and words in passing": (
        Y,
        'print "ERROR REPORT\\nerror estimate", x; if (bad) print "error = 0.02\\nWarning: large '
        'strain\\nno convergence\\ndivergence, cutting back\\nconverged"; print "y", x',
    ),
    "a verdict": (Y, 'print "y", x, (x < 1 ? "OK" : "FAILED")'),
    "labels": (Y, 'print "y", x, "at", substr("abcdefghijkl", 5 + 2 * x, 1)'),
    "plateaus": (Y, 'print "y", (x < 0 ? 0 : bad ? 1.23456789 : x)'),
    "a reader of the last line and the mesh": (
        READER,
        APPENDS,
        {
            **HISTORY,
            "case/mesh": "1",
            "m.py": reader(
                "np.loadtxt(folder / 'case/history', ndmin=2)[-1, 1] "
                "* np.loadtxt(folder / 'case/mesh')"
            ),
        },
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_runs_raise_no_doubt(run, name):
    assert is_right(run(*SOUND[name]))


def test_a_wrapper_that_reads_the_last_points_result_is_right_in_fresh_folders(run):
    result = run(PYTHON, files={"m.py": WRAPPER % ("", ""), "result": "0.25"})
    assert re.search("read .*result and had not written it.*fresh_folder = true", doubts(result)[0])
    assert is_right(retried("model.fresh_folder=true"))


def test_a_model_that_keeps_its_last_result_in_memory_is_named(run):
    model = "y = 0\ndef solve(x):\n    global y\n    y = y if x > 1.2 else x\n    return {'y': y}"
    result = run(PYTHON, files={"m.py": model})
    assert (result.stop_reason, "y repeats" in doubts(result)[0]) == ("suspect_runs", True)


def test_a_models_own_log_and_cache_are_no_results(run):
    model = """import pathlib, time
def solve(x):
    time.sleep(0.05 * (x > 1.2))
    print(x, file=open("calls", "a"), flush=True)
    cache = pathlib.Path("cache")
    cache.write_text(cache.read_text() + open("calls").read()[-5:])
    return {"y": x}"""
    assert is_right(run(PYTHON, files={"m.py": model, "cache": ""}))


def test_a_wrappers_log_is_read_too(run):
    model = """import subprocess
def solve(x):
    with open("log", "w") as log:
        subprocess.run(["echo", "Error: no mesh" * (x > 1.2)], stdout=log)
    return {"y": x}"""
    assert "log says: Error: no mesh" in doubts(run(PYTHON, files={"m.py": model}))[0]


GIVES_UP = """import logging, sys, warnings
logging.basicConfig()
print("Error: no display, so no plots")
def solve(x):
    if x > 1.2:
        %s
        return {"y": x - 1}
    return {"y": x}"""


@pytest.mark.parametrize(
    ("words", "model", "workers"),
    [
        ('print("Error: no mesh")', "", 0),
        ('print("it did not converge", file=sys.stderr)', "fresh_folder = true", 0),
        pytest.param('logging.error("no mesh")', "", 1, marks=pytest.mark.slow),
    ],
)
def test_a_python_model_that_prints_its_error_and_makes_up_a_value(run, words, model, workers):
    result = run(f"{PYTHON}\n{model}", files={"m.py": GIVES_UP % words}, workers=workers)
    bad = (distrel.open_campaign("c.zarr").evaluations().x[:, 0] > 1.2).sum()
    assert result.stop_reason == "suspect_runs"
    assert re.match(f"{bad} of 16 runs .* its output says: .*raise an error", *doubts(result))
    Path("m.py").write_text(GIVES_UP % "raise RuntimeError")
    assert is_right(retried())


@pytest.mark.parametrize(
    "words",
    [
        'print("error: 0.003")',
        'print("not converged", "converged", sep="\\n")',
        'sys.stderr.write(warnings.formatwarning("overflow", Warning, "m.py", 1, "y = np.nan"))',
    ],
)
def test_what_a_sound_python_model_prints_raises_no_doubt(run, words):
    assert is_right(run(PYTHON, files={"m.py": GIVES_UP.replace("x - 1", "x") % words}))


@pytest.mark.slow
@pytest.mark.parametrize(("fix", "workers"), [("model.fresh_folder=true", 2), ("seed=1", 1)])
def test_two_workers_in_one_folder_stop_at_once_and_keep_no_wrong_result(run, fix, workers):
    model = WRAPPER.replace("$1 < 1.2", "") % ("sleep 0.2;", "sleep 0.1")
    with pytest.raises(distrel.DistrelError, match=r"both used .*deck.*fresh_folder = true"):
        run(PYTHON, files={"m.py": model}, workers=2)
    assert is_right(retried(fix, workers=workers, retry_failed=False))
    rows = distrel.open_campaign("c.zarr").evaluations()
    assert rows.outputs == pytest.approx(rows.x, rel=1e-5)


@pytest.mark.slow
def test_two_workers_whose_solver_has_a_file_of_its_own_are_named(run):
    """The workers keep in step by the clock, so that two runs read the same value."""
    model = "import subprocess, time\ndef solve(x):\n    time.sleep(1.5 - time.time() % 1.5)\n"
    model += "    return {'y': subprocess.check_output(['sh', 'solver', str(x)], text=True)}"
    files = {"m.py": model, "solver": "echo $1 > y; sleep 0.7; cat y"}
    result = run(PYTHON, files=files, workers=2)
    assert re.search("ran at once.*fresh_folder = true", doubts(result)[0])


@pytest.mark.slow
def test_two_workers_out_of_step_whose_shells_share_a_file_stop(run):
    """Each run reads the value of the next, so that no value comes twice."""
    model = """import os, subprocess, time
def solve(x):
    if not os.path.exists(f"began-{os.getpid()}"):
        os.mkdir(f"began-{os.getpid()}")
        time.sleep(0.5 * (len([n for n in os.listdir() if n.startswith("began")]) - 1))
    return {"y": subprocess.check_output(f"echo {x} > y; sleep 1; cat y", shell=True, text=True)}"""
    with pytest.raises(distrel.DistrelError, match=r"both used .*/y.*fresh_folder = true"):
        run(PYTHON, files={"m.py": model}, workers=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "guard",
    [
        "with tempfile.TemporaryDirectory() as own, contextlib.chdir(own)",
        "with open('lock', 'w') as lock, contextlib.nullcontext(fcntl.flock(lock, fcntl.LOCK_EX))",
    ],
)
def test_wrappers_that_keep_apart_run_on_two_workers(run, guard):
    model = WRAPPER.replace("$1 < 1.2", "").replace("solve", "once") % ("sleep 0.1;", "")
    model += f"import contextlib, fcntl, tempfile\ndef solve(x):\n    {guard}:\n"
    assert is_right(run(PYTHON, files={"m.py": model + "        return once(x)"}, workers=2))
