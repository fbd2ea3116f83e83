import signal
import subprocess
import sys
from pathlib import Path

import pytest

from distrel.errors import InputError
from tests.support.models import causes, is_gone, lines, make_model, run, until

Y = {"y": {"regex": r"y= *(\S+)"}}
# One child stays in the solver's process group, and one leaves it as MPI ranks do.
SPAWNER = f"""
    sleep 600 & echo $! >> "$1"
    {sys.executable} -c 'import os, time; os.setsid(); print(os.getpid(), flush=True)
    time.sleep(600)' >> "$1" &
    echo $$ >> "$1"
    wait
"""


def shell_model(folder, script, *arguments, texts=(), **settings):
    texts = {"solver.sh": script, **dict(texts)}
    command = ["sh", "solver.sh", *map(str, arguments)]
    return make_model(folder, texts, command=command, **{"outputs": Y, **settings})


def test_a_run_has_its_templates_files_cores_and_reader(tmp_path):
    texts = {
        "deck.t": "{{ x }} {{ span:.1f }} {{ cores }}\n",
        "mesh/nodes": "nodes\n",
        "read.py": "def read(folder): return {'z': (folder / 'z').read_text()}",
    }
    model = shell_model(
        tmp_path,
        'cat deck mesh/nodes; echo "y= $1 $OMP_NUM_THREADS"; echo 1.0D-03 > z; echo oh >&2',
        "{{ x:g }}",
        texts=texts,
        constants={"span": 2},
        templates={"deck": "deck.t"},
        files=["mesh"],
        reader="read.py:read",
        cores=3,
        keep_runs=True,
    )
    outcome = run(model, -1.5, workspace=tmp_path)
    assert outcome.outputs == {"y": -1.5, "z": 1e-3}
    folder = tmp_path / "runs" / "000000-1"
    assert lines(folder / "stdout") == ["-1.500000000000e+00 2.0 3", "nodes", "y= -1.5 3"]
    assert lines(folder / "stderr") == ["oh"]


def test_failed_runs_keep_their_folder_and_say_why(tmp_path):
    script = """
        case $1 in
            1) echo y=1 done; echo diverged >&2; exit 201;;
            2) echo y=1;;
            3) echo 'y=**** done';;
            4) echo y=NaN done;;
            5) echo done;;
            6) echo y=1.0E done;;
            7) kill -SEGV $$;;
            *) echo y=$1 done;;
        esac
    """
    model = shell_model(tmp_path, script, "{{ x:.0f }}", success={"contains": "done"})
    outcome = run(model, *range(9), workspace=tmp_path)
    expected = "exit_code missing_output nan nan missing_output bad_output crash"
    assert causes(outcome) == dict(enumerate(expected.split(), start=1))
    assert outcome.values[[0, 8], 0].tolist() == [0, 8]
    assert "diverged" in outcome.failures[1].detail
    kept = {Path(failure.folder) for failure in outcome.failures.values()}
    assert kept == set((tmp_path / "runs").iterdir())


def test_a_retry_cannot_read_what_the_attempt_before_it_wrote(tmp_path):
    script = 'if [ ! -e "$1" ]; then touch "$1"; echo y=1 > out; exit 1; fi'
    outputs = {"y": {**Y["y"], "file": "out"}}
    model = shell_model(tmp_path, script, tmp_path / "tried", outputs=outputs, retries=1)
    outcome = run(model, 0, workspace=tmp_path)
    assert (outcome.attempts, outcome.failures[0].message) == (2, "the solver wrote no out")


def test_a_solver_that_turns_an_eviction_into_an_exit_code_is_not_blamed(tmp_path):
    script = """
        if [ ! -e "$1" ]; then touch "$1"; trap 'exit 1' TERM; kill -TERM 0; fi
        echo y=1
    """
    assert run(shell_model(tmp_path, script, tmp_path / "tried"), 0, workspace=tmp_path).values == 1


def test_a_timeout_kills_everything_that_the_solver_started(tmp_path):
    model = shell_model(tmp_path, SPAWNER, tmp_path / "pids", timeout=2)
    assert causes(run(model, 0, workspace=tmp_path)) == {0: "timeout"}
    assert len(lines(tmp_path / "pids")) == 3
    until(lambda: all(map(is_gone, lines(tmp_path / "pids"))))


@pytest.mark.parametrize(
    ("number", "prefix"),
    [(signal.SIGKILL, []), (signal.SIGTERM, []), (signal.SIGKILL, ["env", "-i"])],
    ids=["killed", "terminated", "with no environment to be read, as on macOS"],
)
def test_no_solver_outlives_the_process_that_started_it(tmp_path, number, prefix):
    shell_model(tmp_path, SPAWNER)
    program = (
        "import time; from distrel.simulation.processes.guarded import GuardedProcess\n"
        f"solver = GuardedProcess([*{prefix}, 'sh', 'solver.sh', 'pids'], {{}}); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path) as parent:
        try:
            until(lambda: len(lines(tmp_path / "pids")) == 3)
        finally:
            parent.send_signal(number)
    until(lambda: all(map(is_gone, lines(tmp_path / "pids"))))


@pytest.mark.parametrize(("constants", "expected"), [({}, 6), ({"ranks": 2.5}, 2.5)])
def test_ranks_is_a_placeholder_unless_the_job_has_taken_the_name(tmp_path, constants, expected):
    model = shell_model(tmp_path, "echo y=$1", "{{ ranks }}", constants=constants, ranks=6)
    assert run(model, 0, workspace=tmp_path).values == expected


@pytest.mark.parametrize(
    "bad", [{"ranks": 0}, {"gpus": -1}, {"gpus": 0.5}, {"transient": "("}, {"transient": "lic|"}]
)
def test_impossible_resources_and_a_pattern_that_excuses_everything_are_refused(tmp_path, bad):
    with pytest.raises(InputError, match=f"model.{next(iter(bad))}"):
        shell_model(tmp_path, "", **bad)


def test_arrays_come_from_every_match_or_from_a_reader(tmp_path):
    model = shell_model(
        tmp_path,
        "echo y=1; echo y=2 y=3",
        texts={"read.py": "def read(folder): return {'z': [[4, 5], [6, 7]]}"},
        outputs={"y": {**Y["y"], "match": "all"}},
        reader="read.py:read",
        required=["y", "z"],
    )
    arrays = run(model, 0, workspace=tmp_path).arrays
    assert (arrays["y"].tolist(), arrays["z"].tolist()) == ([[1, 2, 3]], [[4, 5, 6, 7]])


@pytest.mark.parametrize(
    ("log", "quoted"),
    [
        (
            "--> FOAM FATAL ERROR:\n\nkeyword nu is undefined",
            "FATAL ERROR: keyword nu is undefined",
        ),
        (" *ERROR: increment size smaller than minimum\n best solution", "smaller than minimum"),
        ("doAnalyses: TRAN:  Timestep too small; time = 1e-9", "Timestep too small; time = 1e-9"),
    ],
)
def test_a_failure_quotes_the_error_in_the_solvers_own_log(tmp_path, log, quoted):
    texts = {"said": f"time step continuity errors : sum local = 1e-9\n{log}\n"}
    texts |= {"case/log.run": "Error: that of a trial run\n"}
    script = "cat said >> case/log.run; exit 1"
    model = shell_model(tmp_path, script, texts=texts, files=["said", "case"])
    message = run(model, 0, workspace=tmp_path).failures[0].message
    assert ("; case/log.run says: " in message, message.endswith(quoted)) == (True, True)


def test_a_wrappers_failure_quotes_what_it_captured_and_keeps_its_folder(tmp_path):
    text = """
        import subprocess
        def solve(x):
            line = "cat mesh >&2; touch deck; exit 3"
            subprocess.run(line, shell=True, capture_output=True, check=True)
    """
    texts = {"m.py": text, "mesh": "bad node 7"}
    model = make_model(tmp_path, texts, python="m.py:solve", fresh_folder=True, files=["mesh"])
    failure = run(model, 0, workspace=tmp_path, isolated=False).failures[0]
    assert failure.message.endswith("It said: bad node 7")
    assert (Path(failure.folder, "deck").exists(), (tmp_path / "deck").exists()) == (True, False)
