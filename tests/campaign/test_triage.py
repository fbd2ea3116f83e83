"""Outages and sick machines: no point is blamed for them, and a point's own failure still is."""

import itertools
import math
import time
from collections import Counter, deque
from contextlib import contextmanager

import numpy as np
import pytest

import distrel
from distrel.campaign.faults.classifier import kind_of
from distrel.execution.simulator import Simulator
from distrel.simulation.outcome import Failure, Outcome
from tests.support.campaigns import calls_made, write_job
from tests.support.commands import invoke

pytestmark = pytest.mark.usefixtures("walk")

CALL = "len((HERE / 'calls').read_text().splitlines())"


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("distrel.campaign.faults.triage.FIRST_PAUSE", 1e-4)
    monkeypatch.setattr("distrel.campaign.controller.POLL_SECONDS", 1e-3)


def run(job, campaign, *overrides):
    return distrel.run(job, campaign, workers=0, overrides=overrides)


@pytest.mark.parametrize(
    ("first", "last", "words", "overrides"),
    [
        (4, 20, "error 97", ()),
        (13, 13, "error 97", ()),
        (13, 30, "error 97", ("model.on_error=failure",)),
        (1, 12, "no licence", ()),
        (1, 25, "error 97", ("model.transient=error 9",)),
        (12, 25, "error 97", ("model.transient=error 9", "model.on_error=stop")),
    ],
)
def test_an_outage_changes_nothing(job, tmp_path, first, last, words, overrides):
    smooth = run(job, "smooth.zarr")
    (tmp_path / "calls").unlink()
    write_job(tmp_path, f"if {first} <= {CALL} <= {last}: raise OSError({words!r})")
    assert run(job, "a.zarr", *overrides) == smooth
    finished = len(calls_made(tmp_path)) - (last - first + 1)
    assert smooth.calls <= finished <= smooth.calls + 1


def test_an_outage_inside_a_block_of_points_blames_none(job, tmp_path):
    settings = ("method.name=mc", "method.population=300", "variables.allowed=3")
    smooth = run(job, "smooth.zarr", *settings)
    (tmp_path / "calls").unlink()
    write_job(tmp_path, f"if 100 <= {CALL} <= 400: raise OSError('error 97')")
    assert run(job, "a.zarr", *settings) == smooth


@pytest.mark.parametrize(
    ("overrides", "most"), [((), 4), (("model.transient=mesh",), 30)], ids=["plain", "too wide"]
)
def test_a_points_own_failures_are_proven_once(job, tmp_path, overrides, most):
    write_job(tmp_path, "if s > 6.5: raise RuntimeError(f'the mesh folds at {s}')")
    result = run(job, "a.zarr", "method.tolerance=0.02", *overrides)
    rows = distrel.open_campaign("a.zarr").evaluations()
    np.testing.assert_array_equal(rows.failed, rows.x[:, 1] > 6.5)
    assert result.failed_calls >= 10
    assert 0 < len(calls_made(tmp_path)) - result.calls <= most


def test_a_licence_outage_is_not_taken_for_the_usual_failures(job, tmp_path):
    own = "if s > 6.8: raise ArithmeticError('diverged')"
    write_job(tmp_path, own)
    smooth = run(job, "smooth.zarr")
    (tmp_path / "calls").unlink()
    write_job(tmp_path, f"if 14 <= {CALL} <= 25: raise OSError('error 97')\n    {own}")
    assert run(job, "a.zarr") == smooth


def test_an_outage_leaves_no_folders_and_is_found_anywhere_in_the_output(job, tmp_path):
    (tmp_path / "solver.sh").write_text(
        f"echo >> {tmp_path}/calls; n=$(wc -l < {tmp_path}/calls)\n"
        "if [ $n -le 12 ]; then echo 'no seats left'; seq 100; exit 1; fi; echo margin=$1"
    )
    model = (
        "model={command=['sh', 'solver.sh', '{{ r }}'], transient='no seats',"
        " outputs={margin={regex='margin=(.*)'}}}"
    )
    assert run(job, "a.zarr", model).failed_calls == 0
    assert list((tmp_path / "a.zarr" / "runs").iterdir()) == []


def test_status_says_why_a_campaign_waits(job, tmp_path):
    write_job(
        tmp_path,
        f"import distrel; state = distrel.open_campaign(HERE / 'a.zarr')\n"
        f"    if {CALL} > 10 and not (HERE / 'seen').exists():\n"
        "        if state.state == 'waiting': (HERE / 'seen').write_text(state.detail)\n"
        "        raise OSError('the licence server is down')",
    )
    assert run(job, "a.zarr", "run.max_time=60").converged
    assert "the licence server is down" in (tmp_path / "seen").read_text()


@pytest.mark.parametrize("method", ["auto", "ak-mcs", "mc"])
def test_retry_failed_mends_a_finished_campaign(job, tmp_path, capsys, method):
    write_job(tmp_path, f"if {CALL} in (3, 6) and HERE.joinpath('bad').exists(): 1 / 0")
    (tmp_path / "bad").touch()
    size = {"ak-mcs": 200_000, "mc": 200, "subset": 200}.get(method)
    settings = [f"method.name={method}", "variables.allowed=2"]
    settings += [f"method.population={size}"] * bool(size)
    spoilt = run(job, "a.zarr", *settings)
    assert spoilt.failed_calls > 0
    (tmp_path / "bad").unlink()
    assert distrel.resume("a.zarr", workers=0) == spoilt
    invoke(capsys, "resume", "a.zarr", "--retry-failed", "--workers", "0")
    mended = distrel.open_campaign("a.zarr")
    rows = mended.evaluations()
    assert mended.result.failed_calls == 0
    np.testing.assert_allclose(rows.g[:, 0], rows.x[:, 0] - rows.x[:, 1] - 2)
    if method != "auto":  # That is `Walk` here.
        assert mended.result.pf == pytest.approx(0.0786, rel=0.5)  # Phi(-2 / √2)


def test_the_kind_of_a_failure_ignores_what_differs_between_points():
    def solver(code, step, folder, last="*ERROR: increment too small"):
        output = (
            f"End of stdout:\nstep {step}\nresidual {step * 1e-3:e} in /tmp/{folder}/job\n{last}"
        )
        return kind_of(f"exit_code: exited with code {code}\n{output}\nIts files are in /{folder}")

    assert solver(201, 7, "a") == solver(201, 12, "b")
    assert len({solver(201, 7, "a"), solver(202, 7, "a"), solver(201, 7, "a", "no seat")}) == 3


def test_the_kind_of_a_failure_is_in_the_solvers_words_and_not_in_mpiruns():
    def solver(words, *more):
        box = ["-" * 74, "MPI_ABORT was invoked on rank 2", "-" * 74, *more]
        return kind_of("\n".join(["exit_code: exited with code 1", "End of stderr:", words, *box]))

    assert solver("no seat") == solver("no seat", "[n1:877] 1 more process has sent help")
    assert solver("no seat") != solver("the mesh folds")


class Machines(Simulator):
    """Hosts of one slot each, on a clock of their own: a run takes 10 s, and a failure 0.1 s."""

    def __init__(self, names, fails):
        self.names, self.fails, self.slots = names, fails, len(names)
        self.queue, self.busy, self.left_out = deque(), {}, set()
        self.now, self.runs = time.time(), Counter()

    slots_present = property(lambda self: len(self.hosts))
    hosts = property(lambda self: set(self.names) - self.left_out)

    def leave_out(self, host):
        self.left_out.add(host)

    def start(self, ticket, x, avoid=frozenset()):
        self.queue.append((ticket, x, frozenset() if avoid >= self.hosts else avoid))

    def wait(self, timeout):
        for host, task in itertools.product(sorted(self.hosts), list(self.queue)):
            if host not in self.busy and host not in task[2] and any(task is t for t in self.queue):
                self.queue = deque(each for each in self.queue if each is not task)
                self.busy[host] = self._run(host, *task[:2])
        if not self.busy:
            time.sleep(timeout)
            return []
        outcome = self.busy.pop(min(self.busy, key=lambda host: self.busy[host].ended))
        self.now = outcome.ended
        return [outcome]

    def _run(self, host, ticket, x):
        failed = self.fails(self, host)
        self.runs[host, failed] += 1
        values = np.array([[x[0, 0] - x[0, 1], x[0, 1]]]) * (math.nan if failed else 1)
        failures = {0: Failure("exit_code", "exited with code 1")} if failed else {}
        times = self.now, self.now + (0.1 if failed else 10)
        return Outcome(ticket, ("margin", "load"), values, failures, 1, f"{host}/1", *times)

    def cancel(self):
        return []

    def close(self): ...


def run_on(machines, job, monkeypatch, *overrides):
    @contextmanager
    def compute(*_):
        yield machines

    with monkeypatch.context() as patch:
        patch.setattr("distrel.campaign.controller.open_compute", compute)
        return run(job, "a.zarr", "method.batch=4", "method.tolerance=0.02", *overrides)


@pytest.mark.parametrize("asynchronous", ["false", "true"])
@pytest.mark.parametrize("well_for", [0, 3])
def test_a_sick_machine_is_left_out(job, monkeypatch, well_for, asynchronous):
    machines = Machines("abc", lambda m, host: host == "a" and m.runs["a", False] >= well_for)
    result = run_on(machines, job, monkeypatch, f"method.asynchronous={asynchronous}")
    assert (result.converged, result.failed_calls, machines.left_out) == (True, 0, {"a"})
    assert machines.runs["b", False] + machines.runs["c", False] + well_for <= result.calls + 2


def test_no_machine_is_left_out_for_an_outage(job, monkeypatch):
    machines = Machines("abc", lambda m, host: 20 <= m.runs.total() < 80)
    assert run_on(machines, job, monkeypatch).failed_calls == 0
    assert machines.left_out == set()


def test_too_few_licences_for_all_slots_blame_no_point(job, monkeypatch):
    machines = Machines("abcd", lambda m, host: any(not o.failures for o in m.busy.values()))
    result = run_on(machines, job, monkeypatch)
    assert (result.converged, result.failed_calls) == (True, 0)
