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
def test_a_result_shows_its_convergence_and_a_figure_its_image(shown_by):
    ((_, result),) = shown_by(CELL)
    assert "&lt;b&gt;" in result["text/html"]
    assert "<polyline" in result["text/html"]
    ((_, figure),) = shown_by("distrel.open_campaign('c.zarr').plot('convergence')")
    assert "image/png" in figure
