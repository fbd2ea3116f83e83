import shutil
import time
import tracemalloc

import numpy as np
import pytest
import threadpoolctl
from scipy import stats

import distrel
from distrel.methods.base import Proposal, Verdict
from distrel.sampling.estimate import Estimate
from tests.support.campaigns import PF, Walk, calls_made, threaded_cluster, write_job

pytestmark = pytest.mark.usefixtures("walk")


def run(job, campaign, *overrides, workers=0):
    return distrel.run(job, campaign, workers=workers, overrides=["method.batch=3", *overrides])


def points(campaign):
    return distrel.open_campaign(campaign).evaluations()


def test_every_call_is_recorded_with_its_values(job, tmp_path):
    result = run(job, "a.zarr")
    assert (result.converged, result.calls, result.rounds) == (True, 22, 5)
    rows, campaign = points("a.zarr"), distrel.open_campaign("a.zarr")
    assert list(map(tuple, rows.x)) == calls_made(tmp_path)
    np.testing.assert_allclose(rows.u, rows.x - [10, 6], atol=1e-14)
    assert campaign.outputs == ("margin", "load")
    np.testing.assert_array_equal(rows.g[:, 0], rows.x[:, 0] - rows.x[:, 1])
    assert rows.round.tolist() == [1] * 10 + [2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5]
    assert (rows.ended >= rows.started).all()
    assert campaign.rounds()["calls"].tolist() == [0, 10, 13, 16, 19]
    assert (campaign.rounds()["controller_seconds"] > 0).all()
    assert (campaign.result, campaign.state) == (result, "converged")


def test_a_budget_raised_step_by_step_equals_one_that_was_there(job, tmp_path):
    whole = run(job, "whole.zarr")
    for budget in (4, 10, 11, 16):
        part = run(job, "parts.zarr", f"method.max_calls={budget}")
        assert (part.calls, part.converged, part.stop_reason) == (budget, False, "max_calls")
    assert distrel.resume("parts.zarr", workers=0, overrides=["method.max_calls=99"]) == whole
    calls = calls_made(tmp_path)
    assert calls[:22] == calls[22:]


def test_a_tighter_tolerance_carries_on_from_a_verdict(job):
    run(job, "a.zarr")
    tighter = distrel.resume("a.zarr", workers=0, overrides=["method.tolerance=0.04"])
    assert tighter.calls == 25
    assert tighter == run(job, "b.zarr", "method.tolerance=0.04")
    assert distrel.resume("a.zarr", workers=0) == tighter


def test_the_last_results_of_a_budget_can_still_converge(job):
    assert run(job, "a.zarr", "method.max_calls=20").converged


def test_a_proposal_that_cannot_be_divided_is_not_started(job, monkeypatch):
    def ask(self, request):
        return Proposal(request.rng.standard_normal((4, 2)), Estimate(), divisible=False)

    monkeypatch.setattr(Walk, "ask", ask)
    result = run(job, "a.zarr", "method.max_calls=11")
    assert (result.calls, result.stop_reason) == (8, "max_calls")


def test_a_finished_campaign_is_not_run_again(job, monkeypatch):
    first = run(job, "a.zarr")
    monkeypatch.delattr(Walk, "tell")
    assert run(job, "a.zarr") == first


def test_a_seed_and_a_batch_size_that_were_not_given_are_kept(job):
    job.write_text(job.read_text().replace("seed = 1", ""))
    first = distrel.run(job, "a.zarr", workers=2, overrides=["method.max_calls=12"])
    rest = distrel.resume("a.zarr", workers=0, overrides=["method.max_calls=99"])
    assert rest == run(job, "b.zarr", f"seed={first.seed}", "method.batch=2")


def test_a_campaign_moves_with_its_job_or_without(job, tmp_path):
    whole = run(job, "whole.zarr")
    project = tmp_path / "project"
    project.mkdir()
    for name in ("job.toml", "bar.py"):
        shutil.copy(name, project)
    run(project / "job.toml", project / "a.zarr", "method.max_calls=12")
    more = {"workers": 0, "overrides": ["method.max_calls=99"]}
    assert distrel.resume(shutil.copytree(project / "a.zarr", "copy.zarr"), **more) == whole
    assert distrel.resume(project.rename("moved") / "a.zarr", **more) == whole
    with pytest.raises(distrel.InputError, match="If the job has moved"):
        distrel.resume("copy.zarr")


def test_max_time_stops_ready_to_resume(job, tmp_path):
    write_job(tmp_path, "time.sleep(0.05)")
    stopped = run(job, "a.zarr", "run.max_time=0.3")
    assert (stopped.converged, stopped.stop_reason) == (False, "max_time")
    assert stopped.calls < 22
    assert run(job, "a.zarr").converged
    assert len(calls_made(tmp_path)) == 22


def test_the_method_runs_on_one_blas_thread(job, monkeypatch):
    seen = []

    def ask(self, request):
        seen.extend(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return Verdict(True, "tolerance")

    monkeypatch.setattr(Walk, "ask", ask)
    with threadpoolctl.threadpool_limits(2):
        run(job, "a.zarr")
    assert set(seen) == {1}


def test_asynchronous_mode_refills_slots_while_a_slow_point_runs(job, tmp_path, monkeypatch):
    # The first call lasts until 20 have begun, so in batches this would never end.
    write_job(
        tmp_path,
        "first = (HERE / 'calls').read_text().startswith(f'{r} ')\n"
        "    while first and len((HERE / 'calls').read_text().splitlines()) < 20: time.sleep(0.02)",
    )
    requests, ask = [], Walk.ask
    monkeypatch.setattr(Walk, "ask", lambda s, r: requests.append(r) or ask(s, r))
    settings = ("method.asynchronous=true", "method.batch=2", "run.max_time=120")
    part = run(job, "a.zarr", *settings, "method.max_calls=20", "method.tolerance=0.03", workers=2)
    assert (part.calls, part.stop_reason) == (20, "max_calls")
    rows = points("a.zarr")
    slow = rows.u[(rows.x == calls_made(tmp_path)[0]).all(axis=1)]
    assert all(request.count + len(request.pending) == 2 for request in requests)
    assert sum(np.array_equal(request.pending, slow) for request in requests) >= 10

    rest = run(job, "a.zarr", *settings, "method.tolerance=0.03")
    assert rest.converged
    assert len(set(calls_made(tmp_path))) == len(calls_made(tmp_path)) == rest.calls


def test_points_are_kept_waiting_when_thinking_takes_longer_than_a_simulation(job, monkeypatch):
    planned, ask = [], Walk.ask

    def slow(self, request):
        planned.append(request.count + len(request.pending))
        time.sleep(0.1)
        return ask(self, request)

    monkeypatch.setattr(Walk, "ask", slow)
    free = ["model={}", "limit_states.strength=r - s", "method.asynchronous=true"]
    with threaded_cluster(workers=1, threads=4) as client:
        assert distrel.run(job, client=client, overrides=free).converged
    assert (planned[0], max(planned)) == (4, 5)


def test_monte_carlo_streams_its_points_through_the_campaign(tmp_path, monkeypatch):
    monkeypatch.setattr("distrel.methods.direct.mc._ROUND_NUMBERS", 200_000)
    monkeypatch.setattr("distrel.methods.direct.mc.sample_sensitivities", lambda *_: None)
    count = 1_000_000
    job = distrel.Job(
        {"r": stats.norm(10, 1), "s": stats.norm(6, 1)},
        limit_states={"strength": "r - s"},
        method={"name": "mc", "population": count},
        seed=1,
    )
    distrel.run(job, tmp_path / "imports.zarr", workers=0, overrides=["method.population=9"])
    tracemalloc.start()
    result = distrel.run(job, tmp_path / "mc.zarr", workers=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count * 40, "u, x and g of all points take 40 bytes each"
    chunks = distrel.open_campaign(tmp_path / "mc.zarr").chunks()
    assert result.pf == sum((chunk.x[:, 0] <= chunk.x[:, 1]).sum() for chunk in chunks) / count
    assert result.pf == pytest.approx(PF, rel=0.07)


def test_monte_carlo_on_a_plain_function_gives_the_same_points(job, tmp_path):
    settings = ("method.name=mc", "method.population=3000", "variables.allowed=3")
    one_by_one = run(job, "a.zarr", *settings)
    assert len(calls_made(tmp_path)) == 3000
    assert run(job, "b.zarr", *settings, "model.vectorized=true") == one_by_one
    np.testing.assert_array_equal(points("a.zarr").outputs, points("b.zarr").outputs)


def test_a_resume_that_can_make_no_call_says_so_before_it_works(job, walk, caplog):
    distrel.run(job, workers=0, overrides=["method.max_calls=10"])
    assert "No simulation can run" not in caplog.text
    assert distrel.resume("bar.zarr", overrides=["method.tolerance=0.01"]).calls == 10
    assert caplog.messages[0].startswith("No simulation can run, as all 10")
