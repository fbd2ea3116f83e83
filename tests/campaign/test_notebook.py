"""What a cell shows, in a real kernel."""

import os
import sys

import pytest

manager = pytest.importorskip("jupyter_client.manager")

CELL = """
import distrel
from scipy import stats

variables = {"r": stats.norm(10, 1), "s": stats.norm(6, 1)}
job = distrel.Job(variables, lambda r, s: r - s**2 / 8, name="<b>", seed=1)
distrel.run(job, "c.zarr", workers=0)
"""


@pytest.fixture
def shown_by(tmp_path):
    path = os.pathsep.join(filter(None, sys.path))
    kernel, client = manager.start_new_kernel(cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})

    def shown_by(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [(m["msg_type"], m["content"]["data"]) for m in messages if "data" in m["content"]]

    yield shown_by
    client.stop_channels()
    kernel.shutdown_kernel(now=True)


@pytest.mark.slow
def test_one_display_follows_the_campaign(shown_by):
    first, *updates, (_, last), (kind, result) = shown_by(CELL)
    assert (first[0], kind) == ("display_data", "execute_result")
    assert {kind for kind, _ in updates} == {"update_display_data"}
    assert len({data["text/plain"].split(",")[0] for _, data in updates}) > 1
    assert "<polyline" in updates[-1][1]["text/html"]
    assert "Converged" in last["text/html"]
    assert "&lt;b&gt;" in result["text/html"]
    assert "<polyline" in result["text/html"]
    ((_, figure),) = shown_by("distrel.open_campaign('c.zarr').plot('convergence')")
    assert "image/png" in figure
