"""Everything that a program could use in version 0.1. Add to this file, and never take away."""

import inspect
import json
import logging
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import distrel
from tests.support.campaigns import threaded_cluster, write_job
from tests.support.commands import invoke

NORMAL = {"distribution": "normal", "mean": 10, "std": 1}
RESULT_KEYS = (
    "pf beta interval cov calls failed_calls reused rounds converged stop_reason name method "
    "seed summary warnings regions shares sensitivity"
)
PLACEMENT = "--workers --cluster --scheduler --tls-ca-file --tls-cert --tls-key"
FLAGS = {
    "run": f"{PLACEMENT} --campaign --set --accept-changes --json",
    "resume": f"{PLACEMENT} --set --accept-changes --json --repair",
    "submit": f"{PLACEMENT} --campaign --set --accept-changes --dry-run",
    "status": "--watch --json",
    "stop": "",
    "check": "--set",
    "report": "--output",
    "export": "--output",
    "example": "",
}
EXAMPLES = (
    "beam-12 cantilever cubic four-branch-6 four-branch-7 gear linkage oscillator "
    "oscillator-light oscillator-rare parallel-4 rastrigin rocker-arms roof-truss series-4 "
    "side-impact sine three-branch truss-25 truss-25-ccx two-branch-3.4 two-branch-3.9 "
    "local lsf pbs sge slurm slurm-allocation"
)
SEARCH = {"step": 0.01, "iterations": 20}
KRIGING = {"optimiser": "whale", "initial": 14}
POOL = {**KRIGING, "learning": "eff", "stopping": "tong", "threshold": 0.99}
METHODS = {
    "auto": {},
    "mc": {},
    "monte-carlo": {},
    "subset": {},
    "is": SEARCH,
    "form": SEARCH,
    "sorm": {**SEARCH, "formula": "breitung", "curvature_step": 0.2},
    "rsm": {"oversampling": 3},
    "ak-mcs": POOL,
    "AK_IS": POOL | SEARCH,
    "awk-tis": POOL,
    "hpf": POOL,
    "alk-mais-tcr": {**POOL, "clusters": 6, "generations": 10},
    "ak-ais": {**POOL, "chains": 100, "band": 0.3},
    "cfak": KRIGING
    | {"variant": "penalty", "radius": 4, "spacing": 0.4, "offset": 0.1, "particles": 50}
    | {"probes": 0},
}
CHOICES = [
    ("ak-mcs", "learning", "u eff erf hpf reif reif2 h"),
    ("ak-mcs", "stopping", "min-u all-correct tong bounds interval"),
    ("ak-mcs", "optimiser", "gradient whale"),
    ("cfak", "variant", "basic penalty complete"),
    ("sorm", "formula", "hohenbichler breitung"),
]
BY_MOMENTS = (
    "normal gaussian lognormal log-normal gumbel gumbel_max gumbel_min weibull gamma exponential "
    "uniform triangular beta"
)
VARIABLES = [
    *(({"distribution": d, "mean": 0.5, "std": 0.1}, 0.5, 0.1) for d in BY_MOMENTS.split()),
    *(({"distribution": "Normal", "mean": 2, k: 3}, 2, 3) for k in ("sd", "stdev", "stddev")),
    ({"distribution": "normal", "mu": 2, "sigma": 3, "unit": "N"}, 2, 3),
    ({"distribution": "gumbel", "mu": 2, "sigma": 3}, 2, 3),
    ({"distribution": "lognormal", "mean": 2, "cov": 0.1}, 2, 0.2),
    *(
        (table, law.mean(), law.std())
        for table, law in [
            ({"distribution": "gumbel", "loc": 1, "scale": 2}, stats.gumbel_r(1, 2)),
            ({"distribution": "gumbel_min", "loc": 1, "scale": 2}, stats.gumbel_l(1, 2)),
            ({"distribution": "weibull", "shape": 3, "scale": 2}, stats.weibull_min(3, 0, 2)),
            ({"distribution": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, 0, 2)),
            ({"distribution": "exponential", "rate": 4}, stats.expon(0, 0.25)),
            ({"distribution": "exponential", "mean": 4}, stats.expon(0, 4)),
            ({"distribution": "uniform", "min": 1, "max": 3}, stats.uniform(1, 2)),
            (
                {"distribution": "triangular", "lower": 1, "mode": 2, "upper": 5},
                stats.triang(0.25, 1, 4),
            ),
            (
                {"distribution": "beta", "a": 2, "b": 3, "lower": 1, "upper": 5},
                stats.beta(2, 3, 1, 4),
            ),
            ({**NORMAL, "lower": 9, "upper": 12}, stats.truncnorm(-1, 2, 10, 1)),
            ({"distribution": "scipy:t", "df": 5, "loc": 1, "scale": 2}, stats.t(5, 1, 2)),
        ]
    ),
]
FUNCTIONS = {
    **{f"{f}(x)": getattr(math, f)(0.5) for f in ("sqrt", "exp", "log", "log10", "degrees")},
    **{f"{f}(x)": getattr(math, f)(0.5) for f in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{f"{f}(x)": getattr(math, f)(0.5) for f in ("sinh", "cosh", "tanh", "radians")},
    "abs(-x) + sign(x) * pi": 0.5 + math.pi,
    "ln(x) / 2^3 - x**2": math.log(0.5) / 8 - 0.25,
    "atan2(x, 2)": math.atan2(0.5, 2),
    "min(x, 1, 2) + max(x, 3) + hypot(x, 1, 2)": 3.5 + math.hypot(0.5, 1, 2),
}
SOLVER_JOB = """
name = "all keys"
seed = 3
[variables]
r = { distribution = "normal", mean = 10, std = 1 }
s = { distribution = "normal", mean = 6, std = 1 }
n = 2
[dependence]
correlation = [["r", "s", 0.5]]
[model]
command = ["sh", "solve.sh", "{{ cores }}"]
templates = { deck = "deck.in" }
files = ["extra"]
success = { file = "out", contains = "done" }
reader = "read.py:read"
keep_runs = true
timeout = "10m"
cores = 1
retries = 1
on_error = "stop"
vectorized = false
[model.outputs]
first = { file = "out", regex = 'v (\\S+)', match = "first" }
last = { file = "out", regex = 'v (\\S+)', match = "last" }
[limit_states]
a = "first - last"
b = "first - read - n"
[system]
cut_sets = [["a"], ["a", "b"]]
[method]
name = "form"
tolerance = "5%"
max_calls = 1e2
batch = 2
asynchronous = false
population = 1_000
reuse = []
[run]
max_time = "11h30m"
disk_budget = "4GiB"
"""
PROFILE = """
jobs = 2
cores = 4
memory = "8GB"
walltime = "04:00:00"
queue = "short"
account = "bridge"
parallel_environment = "mpi"
directives = ["--comment=x"]
setup = ["module load solver"]
python = "python3"
interface = "lo"
tls = true
dashboard = "127.0.0.1:0"
[controller]
queue = "long"
walltime = "2-04:00:00"
directives = []
cores = 1
memory = "2GB"
continuations = 3
"""


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table_rows(text):
    return {cells[0]: cells[1:] for cells in map(str.split, text.splitlines()) if cells}


def inline(table):
    return "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in table.items()) + "}"


def test_signatures():
    def accepts(function, ordered, named=""):
        signature = inspect.signature(function)
        assert list(signature.parameters)[: len(ordered.split())] == ordered.split()
        signature.bind(*ordered.split(), **dict.fromkeys(named.split()))
        signature.bind(**dict.fromkeys(ordered.split()[:1]))

    options = "client workers cluster overrides accept_changes"
    accepts(distrel.run, "job campaign", options)
    accepts(distrel.resume, "campaign", options)
    accepts(distrel.open_campaign, "campaign")
    accepts(distrel.Job.load, "path overrides")
    tables = "limit_states correlation dependence system method run name seed"
    accepts(distrel.Job, "variables model", tables)
    assert issubclass(distrel.InputError, distrel.DistrelError)
    assert issubclass(distrel.InputError, ValueError)
    assert re.match(r"\d+\.\d+", distrel.__version__)
    public = {"DistrelError", "InputError", "Job", "Result", "open_campaign", "resume", "run"}
    assert public <= set(distrel.__all__)


def test_a_program_in_python(caplog):
    histogram = stats.rv_histogram(([1, 1], [0, 1, 2]), density=True)
    job = distrel.Job(
        {"r": stats.norm(10, 1), "s": NORMAL | {"mean": 8}, "h": histogram, "k": 1},
        {"python": lambda r, s, k: {"margin": k * r - s}, "vectorized": True},
        limit_states={"a": "margin", "b": "3 - h"},
        correlation=[["r", "s", 0.5]],
        system="series",
        method="mc",
        run={"max_time": 3600},
        name="bar",
        seed=1,
    )
    with threaded_cluster(1, 1) as client, caplog.at_level(logging.INFO, "distrel"):
        result = distrel.run(job, client=client, overrides=["method.tolerance=0.1"])
    assert caplog.records
    assert isinstance(result, distrel.Result)
    assert result.pf == pytest.approx(stats.norm.sf(2), rel=0.15)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert all(key in document and hasattr(result, key) for key in RESULT_KEYS.split())
    assert (result.name, result.method, result.seed, result.stop_reason) == (
        ("bar", "mc", 1, "tolerance")
    )
    assert result.interval[0] < stats.norm.sf(result.beta) < result.interval[1]
    assert result.shares["a"] == 1
    entry = document["sensitivity"]["variables"]["s"]
    assert {"value", "error", "derivative", "derivative_error"} <= entry["mean"].keys()
    assert all({"value", "error"} <= entry[key].keys() for key in ("std", "main", "total"))

    view = distrel.open_campaign("bar.zarr")
    assert (view.state, view.result, view.status()["pf"]) == ("converged", result, result.pf)
    names = (view.variables, view.outputs, view.limit_states)
    assert names == (("r", "s", "h"), ("margin",), ("a", "b"))
    history = "points calls pf lower upper cov controller_seconds time"
    assert all(len(view.rounds()[key]) == result.rounds for key in history.split())
    rows = view.evaluations()
    columns = "point round status u x outputs g cause worker attempts started ended ok failed"
    assert all(len(getattr(rows, key)) == result.calls for key in columns.split())
    assert sum(map(len, view.chunks())) == len(rows)
    np.testing.assert_array_equal(rows.outputs[rows.ok, 0], rows.x[:, 0] - rows.x[:, 1])


def test_a_function_gets_floats_and_its_one_number_is_g():
    seen = set()
    job = distrel.Job({"x": NORMAL, "n": 3}, lambda x, n: seen.add(type(n)) or 13 - x, seed=1)
    result = distrel.run(job, "c.zarr", workers=0, overrides=["method.name=form"])
    assert (seen, distrel.open_campaign("c.zarr").outputs) == ({float}, ("g",))
    assert (result.beta, result.interval) == (pytest.approx(3), None)
    assert {"design_point", "beta", "share", "limit_states"} <= result.regions[0].keys()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(capsys, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    code, out, _ = invoke(capsys, command, "--help")
    assert code == 0
    assert set(FLAGS[command].split()) <= set(re.findall(r"--[a-z-]+", out))


def test_a_script_of_commands(tmp_path, capsys):
    job, here = write_job(tmp_path), ("--workers", 0)
    assert invoke(capsys, "--version")[:2] == (0, f"distrel {distrel.__version__}\n")
    assert invoke(capsys, "check", job, "--set", "variables.area=2")[0] == 0
    assert invoke(capsys, "check", job, "--set", "method.batch=0")[0] == 2
    start = ("run", job, *here, "--campaign", "c.zarr", "--set", "method.name=form", "--json")
    code, out, _ = invoke(capsys, *start, "--set", "method.max_calls=3")
    assert (code, json.loads(out)["stop_reason"]) == (3, "max_calls")

    Path("bar.py").write_text(Path("bar.py").read_text() + "# An edit.\n")
    go_on = ("resume", "c.zarr", *here, "--set", "method.max_calls=50", "--json")
    assert invoke(capsys, *go_on)[0] == 2
    code, out, _ = invoke(capsys, *go_on, "--accept-changes", "--repair")
    assert (code, json.loads(out)["beta"]) == (0, pytest.approx(4 / math.sqrt(2)))
    status = json.loads(invoke(capsys, "status", "c.zarr", "--json", "--watch")[1])
    assert {*RESULT_KEYS.split(), "campaign", "running", "detail", "state"} <= status.keys()
    assert invoke(capsys, "stop", "c.zarr")[0] == 0
    assert invoke(capsys, "export", "c.zarr", "--output", "c.csv")[0] == 0
    columns = "point,round,status,r,s,margin,load,g:strength,attempts,worker,started,ended,cause"
    assert Path("c.csv").read_text().startswith(columns)
    assert invoke(capsys, "report", "c.zarr", "--output", "c.html")[0] == 0
    assert Path("c.html").is_file()

    write_job(tmp_path, "raise ValueError")
    stop = ("--set", "model.on_error=stop")
    assert invoke(capsys, "run", tmp_path, *here, *stop)[0] == 1
    assert distrel.open_campaign("bar.zarr").state == "failed"


def test_examples(capsys):
    assert set(EXAMPLES.split()) <= set(re.findall(r"[\w.-]+", invoke(capsys, "example")[1]))
    assert invoke(capsys, "example", "sine", "copy")[0] == 0
    assert distrel.Job.load("copy", ["seed=5"]).name == "sine"


def test_the_keys_of_a_job_with_a_solver():
    Path("job.toml").write_text(SOLVER_JOB)
    Path("deck.in").write_text("v {{ r }}\nv {{ s:.10e }}\n{{ n:d }}\n")
    Path("extra").write_text("done")
    Path("solve.sh").write_text("cat deck extra > out")
    Path("read.py").write_text("def read(folder): return {'read': 1}")
    assert distrel.run("job.toml", workers=0).beta == pytest.approx(4, rel=1e-4)
    assert Path("all keys.zarr/runs/000000-1/stdout").is_file()
    for override in ("system.kind=parallel", "model.on_error=failure", "model.on_error=unknown"):
        distrel.Job.load("job.toml", [override])


@pytest.mark.parametrize("name", METHODS)
def test_the_keys_of_each_method(name):
    distrel.Job({"x": NORMAL}, lambda x: x, method={"name": name, **METHODS[name]})


@pytest.mark.parametrize(("name", "key", "values"), CHOICES)
def test_the_choices_of_each_method(name, key, values):
    for value in values.split():
        distrel.Job({"x": NORMAL}, lambda x: x, method={"name": name, key: value})


def test_distributions_keep_their_meaning(capsys):
    lines = [f"v{i} = {inline(table)}" for i, (table, _, _) in enumerate(VARIABLES)]
    Path("job.toml").write_text("\n".join(["[variables]", *lines, '[limit_states]\ng = "v0"']))
    rows = table_rows(invoke(capsys, "check", "job.toml")[1])
    for i, (table, mean, std) in enumerate(VARIABLES):
        shown = [float(cell) for cell in rows[f"v{i}"] if re.match(r"-?\d", cell)]
        assert shown[:2] == pytest.approx([mean, std], rel=1e-4), table


def test_functions_keep_their_meaning(capsys):
    lines = [f'g{i} = "{text}"' for i, text in enumerate(FUNCTIONS)]
    head = ["[variables]", f"x = {inline(NORMAL | {'mean': 0.5})}", "[limit_states]"]
    Path("job.toml").write_text("\n".join([*head, *lines]))
    rows = table_rows(invoke(capsys, "check", "job.toml")[1])
    shown = [float(rows[f"g{i}"][0]) for i in range(len(FUNCTIONS))]
    assert shown == pytest.approx(list(FUNCTIONS.values()), rel=1e-5)


@pytest.mark.parametrize("kind", ["slurm", "slurm-allocation", "pbs", "sge", "lsf"])
def test_the_keys_of_a_profile(tmp_path, capsys, kind):
    Path("site.toml").write_text(f'kind = "{kind}"\n{PROFILE}')
    arguments = ("submit", write_job(tmp_path), "--cluster", "site.toml", "--dry-run")
    code, out, _ = invoke(capsys, *arguments)
    assert (code, "module load solver" in out) == (0, True)
