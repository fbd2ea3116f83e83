"""`distrel serve`. Every request goes to a server that the test has started on loopback."""

import http.client
import re
import shutil
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from scipy import stats

import distrel
from distrel.batch.queues import BatchSystem
from distrel.batch.site import Site, Submission
from distrel.report.server import Pages, seconds_per_call
from tests.support.browser import open_browser
from tests.support.commands import invoke, launched, wait_until

PLANE = {"r": stats.norm(10, 1), "s": stats.norm(6, 1)}
HOSTILE = "</title></pre><img src=x><script>document.title='x'</script>"


@contextmanager
def serving(*campaigns):
    with launched("serve", *campaigns) as process:
        address = process.stdout.readline().strip()
        url = urlsplit(address)

        def ask(path, method="GET", **headers):
            connection = http.client.HTTPConnection(url.hostname, url.port, timeout=100)
            connection.request(method, path.replace("TOKEN", url.query), headers=headers)
            with connection.getresponse() as reply:
                return reply.status, reply.read().decode()

        yield SimpleNamespace(address=address, port=url.port, ask=ask, process=process)


@pytest.fixture(scope="module")
def campaigns(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    for name in ("first", "second"):
        job = distrel.Job(PLANE, limit_states={"g": "r - s"}, method="form", name=name)
        distrel.run(job, folder / f"{name}.zarr", workers=0)
    (folder / "private.txt").write_text("private")
    return [folder / "first.zarr", folder / "second.zarr"]


@pytest.fixture(scope="module")
def server(campaigns):
    with serving(*campaigns) as server:
        yield server


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_the_list_leads_to_each_campaign_and_nothing_is_written(server, campaigns):
    before = files(campaigns[0].parent)
    links = re.findall(r'href="(/.*?)"', server.ask("/?TOKEN")[1])
    pages = [server.ask(link)[1] for link in links]
    assert [re.search("<h1>(.*)</h1>", page)[1] for page in pages] == ["first", "second"]
    assert 'id="beta">2.83<' in pages[1]
    assert files(campaigns[0].parent) == before


def test_it_listens_on_loopback_alone(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [tuple(s.laddr) for s in sockets if s.status == "LISTEN"] == [("127.0.0.1", server.port)]


@pytest.mark.parametrize("path", ["/", "/0/", "/0/report", "/9/", "/x"])
@pytest.mark.parametrize("query", ["", "?token=", "?token=%ff", "?TOKENx", "?x=TOKEN"])
def test_a_request_without_the_token_gets_nothing(server, path, query):
    assert server.ask(path + query) == (403, "")


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9000", 200), ("[::1]", 200), ("other.test", 403), ("localhost.other.test", 403)],
)
def test_only_a_loopback_host_is_answered_but_on_any_port(server, host, status):
    code, body = server.ask("/?TOKEN", Host=host)
    assert (code, bool(body)) == (status, status == 200)


@pytest.mark.parametrize(
    "path", ["/2/", "/-1/", "/2/report", "/0/zarr.json", "/0/../private.txt", "/%2e%2e/private.txt"]
)
def test_no_file_is_served(server, path):
    assert server.ask(f"{path}?TOKEN") == (404, "")


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_takes_no_orders(server, method):
    assert server.ask("/0/?TOKEN", method) == (405, "")


def test_a_wrong_path_or_a_taken_port_is_bad_input(server, campaigns, capsys):
    code, out, err = invoke(capsys, "serve", campaigns[0].with_name("frist.zarr"))
    assert (code, out, "Did you mean 'first.zarr'" in err) == (2, "", True)
    code, out, err = invoke(capsys, "serve", campaigns[0], "--port", server.port)
    assert (code, out, "in use" in err) == (2, "", True)


def test_a_campaign_that_is_gone_leaves_the_others(campaigns, tmp_path):
    page = Pages([tmp_path / "gone.zarr", campaigns[1]]).live(None)
    assert "there is no such campaign" in page
    assert "<strong>second</strong>" in page


def test_a_queued_campaign_is_shown_without_asking_the_queue(campaigns, tmp_path, monkeypatch):
    site = Site(shutil.copytree(campaigns[0], tmp_path / "c.zarr"))
    Submission(".", {"kind": "slurm"}, job="4711", name="controller").save(site)
    site.write("workers", {"named": {"a": "1", "b": "2", "c": None}, "joined": ["a"]})
    monkeypatch.setattr(BatchSystem, "listed", lambda _: pytest.fail("the queue was asked"))
    before = files(tmp_path)
    page = Pages([site.campaign]).live(None)
    assert "submitted as job 4711" in page
    assert "1 started, and 2 in the queue" in page
    assert files(tmp_path) == before


def test_the_pace_leaves_out_a_pause():
    rounds = {"calls": np.array([0, 8, 8, 12, 16, 20]), "time": np.r_[0, 80, 80, 120, 9000, 9040]}
    assert seconds_per_call(SimpleNamespace(rounds=lambda: rounds)) == 10


def test_live_pages_need_no_heavy_library(campaigns):
    code = (
        "import pathlib, sys; from distrel.report.server import Pages;"
        f"Pages([pathlib.Path({str(campaigns[0])!r})]).live(0);"
        "assert not {'scipy', 'matplotlib', 'dask'} & {*sys.modules}"
    )
    assert psutil.Popen([sys.executable, "-c", code]).wait() == 0


@pytest.mark.slow
@pytest.mark.browser
def test_the_page_follows_a_running_campaign_and_changes_no_result(tmp_path):
    allowed, watched = threading.Semaphore(12), True

    def model(r, s, kind):
        assert not watched or allowed.acquire(timeout=200)
        if s < 5:
            raise RuntimeError(f"{HOSTILE}\n{HOSTILE}\x1b[2J")
        return np.sin(r) + r - s

    variables = PLANE | {"kind": {"distribution": "categorical", "values": [HOSTILE, "<b>"]}}
    job = distrel.Job(variables, model, name=HOSTILE, method={"max_calls": 18}, seed=1)
    path = tmp_path / "c.zarr"
    running = threading.Thread(target=distrel.run, args=(job, path), kwargs={"workers": 0})
    running.start()
    try:
        wait_until(path.exists)
        with serving(path) as server, open_browser() as browser:
            browser.open(server.address, width=375)
            browser.evaluate("window.neverReloaded = true")
            wait_until(lambda: int(browser.each("#calls")[0]) > 8)
            assert "running" in browser.each("#state")[0]
            allowed.release(100)
            running.join()
            result = distrel.open_campaign(path).result
            wait_until(lambda: browser.each(".verdict strong") == [result.summary])
            assert browser.each("#calls, #round") == ["18", str(result.rounds)]
            assert browser.evaluate("window.neverReloaded")
            assert browser.each("polyline", "e.getBBox().width > 10") == [True]
            assert browser.each("main img, main script, small b") == []
            assert browser.each("h1") == [HOSTILE]
            assert browser.each(".cause")[0].endswith(HOSTILE)
            assert f"{HOSTILE}\\x1b[2J" in browser.each("pre")[0]
            assert re.search("kind = <", browser.each(".run small")[0])
            assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert browser.complaints() == []
            assert "Reliability report" in server.ask("/report?TOKEN")[1]
            server.process.kill()
            wait_until(lambda: browser.each("#lost", "e.hidden") == [False])
    finally:
        allowed.release(100)
        running.join()
    watched = False
    assert distrel.run(job, tmp_path / "unwatched.zarr", workers=0) == result
