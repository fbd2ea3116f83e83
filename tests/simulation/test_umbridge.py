"""Against the server of the umbridge package, on loopback."""

import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from scipy import stats

import distrel
from distrel.campaign.checks.trial import run_at_medians
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.sampling.seeds import run_seeds
from tests.support.campaigns import threaded_cluster
from tests.support.models import causes, collect, lines, make_model, points, run, until

SERVER = """
import functools, os, sys, time, umbridge
from aiohttp import web

web.run_app = functools.partial(web.run_app, host="127.0.0.1")

class Served(umbridge.Model):
    def __init__(self, name, inputs, outputs, function):
        super().__init__(name)
        self.inputs, self.outputs, self.function = inputs, outputs, function
    def get_input_sizes(self, config): return self.inputs
    def get_output_sizes(self, config): return self.outputs
    def supports_evaluate(self): return True
    def __call__(self, parameters, config):
        return self.function(*sum(parameters, []), **config)

def bar(r, s):
    with open("calls", "a") as log:
        if os.path.exists("die") and log.tell() > 100:
            os.remove("die")
            os._exit(1)
        print(r, s, file=log)
    return [[r - s]]

def odd(x):
    time.sleep(3 * (x == 4))
    return [[1 / x], [x, float("nan") if x == 2 else x]] if x != 3 else [[1.0], [1.0]]

models = [
    Served("bar", [1, 1], [1], bar),
    Served("odd", [1], [1, 2], odd),
    Served("scaled", [2], [2], lambda a, b, by: [[by * a, by * b]]),
    Served("seeded", [1], [1], lambda x, seed: [[x + seed]]),
]
umbridge.serve_models(models[: int(sys.argv[2])], int(sys.argv[1]), max_workers=2)
"""
VARIABLES = {"r": stats.norm(10, 1), "s": stats.norm(6, 1)}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as held:
        return held.getsockname()[1]


def answers(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextmanager
def serving(folder, port, models):
    command = [sys.executable, "-c", SERVER, str(port), str(models)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, **quiet) as server:
        try:
            until(lambda: server.poll() is not None or answers(port))
            assert server.poll() is None, "the server did not start"
            yield server
        finally:
            server.kill()


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server"), port := free_port(), 4):
        yield f"http://127.0.0.1:{port}"


def test_a_variable_of_the_limit_state_alone_stays_here(url, tmp_path):
    job = distrel.Job(
        {"demand": stats.norm(1, 1), **VARIABLES},
        {"umbridge": {"url": url, "name": "bar"}},
        limit_states={"g": "margin - demand"},
        method="form",
    )
    assert distrel.run(job, tmp_path / "c.zarr", workers=0).beta == pytest.approx(np.sqrt(3))


def test_a_swept_constant_is_sent_only_if_it_is_listed(url):
    variables = {
        "level": 10,
        **VARIABLES,
        "r": {"distribution": "normal", "mean": "level", "std": 1},
    }
    job = distrel.Job(
        variables, {"umbridge": {"url": url, "name": "bar"}}, sweep={"level": [9, 10]}
    )
    assert job.model.taken == {"r", "s"}
    assert run_at_medians(job).margins == {"g": pytest.approx(10 - 6)}


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        (["a", "b"], {"a": [6], "b": [3]}),
        (["a"], {"a": [[6, 3]]}),
        ([], {"g0": [6], "g1": [3]}),
    ],
)
def test_inputs_outputs_and_config(url, tmp_path, outputs, expected):
    table = {"url": url, "name": "scaled", "inputs": ["k", "x"], "outputs": outputs}
    table["config"] = {"by": 3}
    model = make_model(tmp_path, constants={"k": 2}, required=outputs, umbridge=table)
    given = run(model, 1, isolated=False).outputs
    assert {name: values.tolist() for name, values in given.items()} == expected


def test_a_stochastic_run_has_its_seed_in_the_config(url):
    server = {"url": url, "name": "seeded"}
    job = distrel.Job({"x": stats.norm(0, 1)}, {"umbridge": server, "stochastic": True})
    assert run_at_medians(job).margins == {"g": run_seeds(np.arange(1))[0]}


def test_what_goes_wrong_at_a_point_is_that_points_fault(url, tmp_path):
    table = {"url": url, "name": "odd", "outputs": ["a", "b"]}
    outcome = run(make_model(tmp_path, required=["a", "b"], umbridge=table, timeout=1), *range(6))
    assert causes(outcome) == {0: "exception", 2: "nan", 3: "exception", 4: "timeout"}
    assert not any(failure.transient for failure in outcome.failures.values())
    assert "declared 2 but returned 1" in outcome.failures[3].message
    assert outcome.outputs["a"][[1, 5]].tolist() == [1, 0.2]


@pytest.mark.parametrize(
    ("table", "required", "words"),
    [
        ({}, [], "say which model is meant.*bar, odd, scaled"),
        ({"name": "bar"}, [], "takes 2 numbers"),
        ({"name": "odd"}, ["a", "b"], "have no names.*g0, g1, g2"),
        ({"name": "odd", "outputs": list("abcd")}, [], "4 names.*3 numbers in 2 vectors"),
        ({"name": "odd", "inputs": ["X"]}, [], "Did you mean 'x'"),
        ({"url": "{}/elsewhere"}, [], "refuses Info with 404"),
        ({"url": "localhost:4242"}, [], "must be an address"),
        ({"url": "http://me:word@localhost"}, [], "no user or password"),
    ],
)
def test_a_job_that_does_not_fit_the_server_is_bad_input(url, tmp_path, table, required, words):
    table = table | {"url": table.get("url", "{}").format(url)}
    with pytest.raises(distrel.InputError, match=words):
        run(make_model(tmp_path, required=required, umbridge=table), 1, isolated=False)


def test_a_server_that_is_down_is_nobodys_fault(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        model = make_model(tmp_path, umbridge=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert run(model, 1, isolated=False).failures[0].transient


@pytest.mark.parametrize("transient", [None, "licence"])
def test_an_error_without_words_may_be_the_transient_one(url, tmp_path, transient):
    table = {"url": url, "name": "odd", "outputs": ["a", "b"]}
    model = make_model(tmp_path, required=["a", "b"], umbridge=table, transient=transient)
    wordless, worded = run(model, 0, 3, isolated=False).failures.values()
    assert "no reason, so see its log" in wordless.message
    assert (wordless.transient, worded.transient) == (bool(transient), False)


class CppServer(BaseHTTPRequestHandler):
    """As umbridge.h on cpp-httplib, with `enable_parallel` off: an exception gives an empty body,
    and its text in a header. The load balancer is such a server too."""

    def do_GET(self):
        self.answer({"models": ["forward"]})

    def do_POST(self):
        question = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.asked.append(route := self.path[1:])
        if thrown := self.server.throws.pop(route, None):
            self.answer(None, thrown)
        elif route == "Evaluate":
            with self.server.turn:
                time.sleep(self.server.seconds)
            self.answer({"output": question["input"]})
        else:
            self.answer({"inputSizes": [1], "outputSizes": [1]})

    def answer(self, body, thrown=None):
        self.send_response_only(500 if thrown else 200)
        if thrown:
            self.send_header("EXCEPTION_WHAT", thrown)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode() if body else b"")


@pytest.fixture
def cpp():
    with ThreadingHTTPServer(("127.0.0.1", 0), CppServer) as server:
        server.asked, server.throws, server.seconds, server.turn = [], {}, 0, threading.Lock()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(("thrown", "excused"), [("no licence is free", True), ("singular", False)])
def test_a_cpp_servers_words_are_read_from_its_header(cpp, tmp_path, thrown, excused):
    cpp.throws["Evaluate"] = thrown
    model = make_model(tmp_path, umbridge=cpp.url, transient="licence")
    [failure] = run(model, 1, isolated=False).failures.values()
    assert (thrown in failure.message, failure.transient) == (True, excused)


def test_a_failed_question_about_sizes_is_an_outage(cpp, tmp_path):
    cpp.throws["InputSizes"] = "POST InputSizes failed with error type 'Connection'"
    job = distrel.Job({"x": stats.norm(3, 1)}, {"umbridge": cpp.url}, method="form")
    result = distrel.run(job, tmp_path / "c.zarr", workers=0)
    assert (result.beta, result.failed_calls) == (pytest.approx(3), 0)
    assert cpp.asked.count("InputSizes") > 1


@pytest.mark.slow
def test_the_queue_of_a_serial_server_is_not_counted_and_sizes_are_asked_once(cpp, tmp_path):
    cpp.seconds = 1
    model = make_model(tmp_path, umbridge=cpp.url, timeout=1.9)
    with (
        threaded_cluster(1, 4) as client,
        open_compute(Placement(client=client), model, tmp_path) as simulator,
    ):
        for ticket in range(4):
            simulator.start(ticket, points(ticket))
        outcomes = collect(simulator, 4)
    assert [outcome.failures for outcome in outcomes.values()] == [{}] * 4
    assert cpp.asked == ["InputSizes", "OutputSizes", *["Evaluate"] * 4]


@pytest.mark.parametrize(("parallel", "seconds"), [(1, 80), (3, 30), (8, 10), (100, 10)])
def test_a_call_may_wait_for_those_that_the_server_takes_first(tmp_path, parallel, seconds):
    table = {"url": "http://127.0.0.1:1", "parallel": parallel}
    model = make_model(tmp_path, umbridge=table, timeout=10)
    assert model.time_limit(callers=8) == seconds
    assert model.fingerprint == make_model(tmp_path, umbridge=table["url"]).fingerprint


@pytest.mark.slow
def test_a_campaign_waits_for_a_server_that_dies_and_comes_back(tmp_path):
    port, results, campaign = free_port(), [], tmp_path / "c.zarr"
    job = distrel.Job(VARIABLES, {"umbridge": f"http://127.0.0.1:{port}"}, seed=1)
    thread = threading.Thread(
        target=lambda: results.append(distrel.run(job, campaign, workers=0)), daemon=True
    )
    (tmp_path / "die").touch()
    with serving(tmp_path, port, 1) as server:
        thread.start()
        server.wait(120)
    until(lambda: "does not answer" in (distrel.open_campaign(campaign).detail or ""))
    with serving(tmp_path, port, 1):
        thread.join(120)
    [result] = results
    assert (result.converged, result.failed_calls) == (True, 0)
    assert result.pf == pytest.approx(stats.norm.sf(4 / np.sqrt(2)), rel=0.05)
    assert len(lines(tmp_path / "calls")) == result.calls
