"""Writes campaigns.zip. It needs distrel as of commit d33d173, and the right to make /elsewhere.

For each job the archive holds a campaign whose budget ran out in the middle of a round, and the
same one finished. Beside each is what that version read from it, and what its surrogate predicted.
"""

import json
import os
import shutil
import socket
import zipfile
from pathlib import Path

import numpy as np

FOLDER = Path("/elsewhere")
MODELS = """import numpy as np


def smooth(a, b):
    return {"y": a + 0.2 * np.sin(b)}


def branches(a, b):
    return {"y": max(a, 0.9 * b)}


def step(a, b):
    return {"y": 0.6 * a + 0.9 * (b > 0.5)}


def signs(a, b):
    return {"y": 9.0 * (a + 0.2 * b > 3)}


def oblique(a, b, c, d):
    s = (a + b + c + d) / 2
    return {"y": s + 0.5 * np.sin(2 * s)}


def planes(a, b, c, d):
    return {"y": np.exp(0.1 * a) * max(abs(a), abs(b), abs(c), abs(d)) * 0.85}


def array(a, b):
    return {"y": 2 * np.exp(0.15 * a - ((np.linspace(0, 1, 40) - 0.5 - 0.05 * b) / 0.2) ** 2)}


def field(soil):
    return {"y": 2 / np.mean(1 / soil)}


def crashes(a, b):
    if b > 4.2 or np.sin(1e4 * (a + 2 * b)) > 0.9:
        raise ValueError("diverged")
    return smooth(a, b)


def sized(a, b, w):
    return {"y": smooth(a, b)["y"] / w}
"""
SOIL = (
    'soil = { distribution = "lognormal", mean = 1, cov = 0.2, field = { points = [0, 0.2, 0.4, '
    '0.6, 0.8, 1], correlation = "exponential", length = 0.5, terms = 4 } }\n'
)
DESIGN = '[design]\nminimize = "w"\nbounds = { w = [0.5, 2] }\nbeta = 3\n'


def job(model, names="ab", variables="", margin="3 - y", batch=4, tables=""):
    variables += "".join(f'{n} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for n in names)
    return (
        f'seed = 1\n[variables]\n{variables}[model]\npython = "models.py:{model}"\n'
        f'[limit_states]\ng = "{margin}"\n[method]\nbatch = {batch}\ntolerance = 0.1\n{tables}'
    )


JOBS = {
    # The job, and the calls after which it is interrupted.
    "smooth": (job("smooth"), 10),
    "branches": (job("branches"), 14),
    "step": (job("step"), 22),
    "signs": (job("signs"), 22),
    "oblique": (job("oblique", "abcd"), 26),
    "planes": (job("planes", "abcd", batch=16), 100),
    "array": (job("array", margin="3 - max(y)"), 10),
    "field": (job("field", "", SOIL), 14),
    "crashes": (job("crashes"), 13),
    "sweep": (job("sized", variables="w = 1\n", tables="[sweep]\nw = [0.8, 1, 1.2]\n"), 14),
    "design": (job("sized", variables="w = 1\n", tables=DESIGN), 14),
}


def keep(campaign):
    import distrel
    from distrel.report.evidence import collect

    # A lock from another host holds for a minute after the archive is unpacked.
    shutil.rmtree(campaign / "control/locks")
    shutil.rmtree(campaign / "populations", ignore_errors=True)
    view = distrel.open_campaign(campaign)
    surrogate = collect(view).surrogate
    u = 2 * np.random.default_rng(0).standard_normal((20, surrogate.space.dimension))
    mean, std = surrogate.predict(u)
    then = {"status": view.status(), "u": u.tolist(), "mean": mean.tolist(), "std": std.tolist()}
    campaign.with_suffix(".json").write_text(json.dumps(then))


def main():
    import distrel

    archive = Path(__file__).resolve().with_name("campaigns.zip")
    socket.gethostname = lambda: "node1"
    FOLDER.mkdir()
    os.chdir(FOLDER)
    Path("models.py").write_text(MODELS)
    for name, (text, calls) in JOBS.items():
        Path(f"{name}.toml").write_text(text)
        interrupted, finished = Path(f"{name}-interrupted.zarr"), Path(f"{name}-finished.zarr")
        distrel.run(f"{name}.toml", interrupted, workers=0, overrides=[f"method.max_calls={calls}"])
        keep(interrupted)
        shutil.copytree(interrupted, finished)
        distrel.resume(finished, workers=0, overrides=["method.max_calls=400"])
        keep(finished)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for file in sorted(Path().rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                packed.write(file)
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    main()
