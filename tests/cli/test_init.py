"""From a function, a deck or a case folder to a converged run, as a new user goes."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from scipy import stats

import distrel
from tests.support.commands import invoke
from tests.support.programs import require

FOAM = "/usr/share/openfoam"
TUTORIALS = Path(os.environ.get("FOAM_TUTORIALS", "/usr/share/doc/openfoam-examples/examples"))
THREE_SIGMA = stats.norm.cdf(-3)
TRUSS = """\
*INCLUDE, INPUT=mesh/bars.msh
*BOUNDARY
1, 1, 3
3, 1, 3
2, 2, 2
*MATERIAL, NAME=STEEL
*ELASTIC
210000, 0.3
*SOLID SECTION, ELSET=BARS, MATERIAL=STEEL
100
*STEP
*STATIC
*CLOAD
2, 1, 1000
*NODE PRINT, NSET=ALL
U
*END STEP
"""
BARS = """\
*NODE, NSET=ALL
1, 0, 0, 0
2, 3000, 0, 4000
3, 0, 0, 8000
*ELEMENT, TYPE=T3D2, ELSET=BARS
1, 1, 2
2, 2, 3
"""


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Saves the files, and returns the job that `init` writes."""
    monkeypatch.chdir(tmp_path)

    def init(target, texts=()):
        for name, text in dict(texts).items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)
        code, out, err = invoke(capsys, "init", target)
        if code:
            assert (code, Path("job.toml").exists()) == (2, False)
            raise distrel.InputError(err)
        assert "distrel check job.toml" in out
        return tomllib.loads(Path("job.toml").read_text())

    return init


def solve(*edits):
    """Each edit is a file, a part of one line, and what takes its place."""
    assert sum(new.strip().count("\n") + 1 for _, _, new in edits) <= 10
    for name, old, new in edits:
        text = Path(name).read_text()
        assert len(re.findall(old, text, re.MULTILINE)) == 1
        Path(name).write_text(re.sub(old, lambda _, new=new: new, text, flags=re.MULTILINE))
    result = distrel.run("job.toml", workers=0)
    assert (result.converged, result.failed_calls) == (True, 0)
    return result.pf


def normal(name, mean, std):
    return f'{name} = {{ distribution = "normal", mean = {mean}, std = {std} }}'


@pytest.mark.slow
def test_a_function(init):
    text = "def solve(load, area=2.0, n: int = 3): return {'stress': load * len(range(n)) / area}"
    init("bar.py:solve", {"bar.py": text})
    pf = solve(
        ("job.toml", "^load = nan", normal("load", 10, 1)),
        ("job.toml", '^# too_large = "LIMIT', 'too_large = "19.5'),
    )
    assert pf == pytest.approx(THREE_SIGMA, rel=0.05)


@pytest.mark.slow
@pytest.mark.calculix
def test_a_calculix_deck(init):
    require("ccx")
    init("deck/truss.inp", {"deck/truss.inp": TRUSS, "deck/mesh/bars.msh": BARS})
    sag = 1300 * 5000 / (2 * 210000 * 100 * 0.6**2)
    pf = solve(
        ("deck/truss.inp", "^2, 1, 1000", "2, 1, {{ load }}"),
        ("job.toml", r"(?<=^\[variables]\n)", normal("load", 1000, 100) + "\n"),
        (
            "job.toml",
            "^# result.*",
            r"""result = { file = "deck/truss.dat", regex = '^ +2 +(\S+)' }""",
        ),
        ("job.toml", '^# too_large = "LIMIT', f'too_large = "{sag}'),
    )
    assert pf == pytest.approx(THREE_SIGMA, rel=0.05)


@pytest.mark.slow
def test_an_untouched_openfoam_tutorial(init):
    """The limit is what the case gives by hand at three standard deviations."""
    require("icoFoam")
    for copy in ("cavity", "by-hand"):
        shutil.copytree(TUTORIALS / "incompressible/icoFoam/cavity/cavity", copy)
    lid = Path("by-hand/0/U")
    lid.write_text(lid.read_text().replace("(1 0 0)", "(1.15 0 0)"))
    probe = "icoFoam && postProcess -latestTime -func 'patchAverage(name=movingWall,p)'"
    environment = {"WM_PROJECT_DIR": FOAM, **os.environ}
    said = subprocess.check_output(f"cd by-hand; blockMesh && {probe}", shell=True, env=environment)
    limit = float(re.search(rb"of p = (\S+)", said)[1])

    init("cavity")
    pf = solve(
        ("cavity/0/U", r"\(1 0 0\)", "({{ speed }} 0 0)"),
        ("job.toml", r"(?<=^\[variables]\n)", normal("speed", 1, 0.05) + "\n"),
        ("job.toml", r"^templates = \[]", 'templates = ["cavity/0/U"]'),
        ("job.toml", 'icoFoam(?=")', probe),
        ("job.toml", r"^# result.*outlet", r"result = { regex = 'areaAverage\(movingWall"),
        ("job.toml", '^# too_large = "LIMIT', f'too_large = "{limit}'),
    )
    assert pf == pytest.approx(THREE_SIGMA, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "analysis",
    [
        ".tran 5n 2u\n.meas tran Delay when v(out)=0.5",
        ".control\ntran 5n 2u\nmeas tran Delay when v(out)=0.5\n.endc",
    ],
    ids=["plain", "control"],
)
def test_a_spice_deck_has_its_measurements_read(init, capsys, analysis):
    require("ngspice")
    deck = f"RC\nv1 in 0 pulse(0 1 0 1p 1p 1 2)\n.include parts.lib\n{analysis}\n.end\n"
    init("rc.cir", {"rc.cir": deck, "parts.lib.in": "r1 in out {{ r }}\nc1 out 0 1n\n"})
    _, out, _ = invoke(capsys, "check", "job.toml", "--set", normal("variables.r", 1000, 10))
    assert float(re.search(r"Delay +(\S+)", out)[1]) == pytest.approx(6.931e-7, rel=1e-3)


def test_values_are_the_defaults_and_nothing_is_invented_or_run(init, capsys):
    text = "import absent\ndef f(a, seed, b=-2.5e9, *, µ=3, kind='x\\n', on=True, k=2 * PI): ..."
    job = init("m.py", {"m.py": text})
    assert str(job["variables"]) == "{'a': nan, 'b': -2500000000.0, 'μ': 3}"
    assert job["model"] == {"python": "m.py:f", "stochastic": True}
    assert "variables.a: must be a finite number" in invoke(capsys, "check", "job.toml")[2]


def test_a_job_is_never_overwritten(init, capsys):
    init("m.py:f", {"m.py": "def f(x=1): ..."})
    Path("job.toml").write_text("mine")
    assert invoke(capsys, "init", "m.py:f")[0] == 2
    assert Path("job.toml").read_text() == "mine"


@pytest.mark.parametrize("place", ["inside", "here", "outside", "absolute"])
def test_any_folder_with_a_script_runs_wherever_it_lies(init, tmp_path, monkeypatch, capsys, place):
    case = tmp_path / 'my "case"'
    (case / "in").mkdir(parents=True)
    (case / "in/U").write_text("result = 1")
    (case / "in/U.in").write_text("result = {{ speed:.3f }} on {{ cores }}")
    (case / "Allrun").write_text('cd "${0%/*}" || exit\n[ ! -e log.old ] && cat in/U')
    (case / "log.old").touch()
    (tmp_path / "other").mkdir()
    monkeypatch.chdir({"inside": tmp_path, "here": case}.get(place, tmp_path / "other"))
    assert [*init(case if place == "absolute" else os.path.relpath(case))["variables"]] == ["speed"]
    Path("job.toml").write_text(Path("job.toml").read_text().replace("# result", "result"))
    _, out, err = invoke(capsys, "check", "job.toml", "--set", normal("variables.speed", 7, 1))
    assert re.search(r"result +7\n", out), err


def test_a_folder_is_searched_for_its_main_deck(init):
    deck = "*INCLUDE,INPUT=mesh.inp\n** see notes\n{{ each soil }}\n{{ soil.x }} {{ E }}\n{{ end }}"
    texts = {"c/beam.inp.in": deck, "c/mesh.inp": "", "c/notes": "", "c/plot.py": ""}
    job = init("c", texts)
    assert [*job["variables"]] == ["E", "soil"]
    assert job["model"]["command"][-1] == "cd ./c && ccx -i beam"
    assert job["model"]["files"] == ["c/mesh.inp"]
    assert job["model"]["templates"] == {"c/beam.inp": "c/beam.inp.in"}


@pytest.mark.parametrize(
    ("name", "text", "program"),
    [
        ("f.tcl", "source lib.tcl\nrecorder Node -file out/u.txt -node 2 disp\n", "OpenSees"),
        (
            "f.py",
            "import openseespy.opensees as ops\nopen('lib.tcl')\n"
            "ops.recorder('Node', '-file', 'out/u.txt', '-node', 2)\nops.analyze(9)",
            sys.executable,
        ),
    ],
)
def test_an_opensees_script_brings_what_it_reads(init, name, text, program):
    texts = {name: text, "lib.tcl": "timeSeries Path 1 -filePath 1940.th", "1940.th": ""}
    model = init(name, texts | {"out/u.txt": "old"})["model"]
    assert model["command"] == [program, name]
    assert (model["files"], model["success"]) == (
        ["1940.th", "lib.tcl", "out"],
        {"file": "out/u.txt"},
    )


@pytest.mark.parametrize("has_functions", [True, False])
def test_allrun_is_used_where_it_can_run(init, monkeypatch, tmp_path, has_functions):
    monkeypatch.setenv("WM_PROJECT_DIR", str(tmp_path / "foam"))
    allrun = ". $WM_PROJECT_DIR/bin/tools/RunFunctions\nrunApplication blockMesh\n./makeMore\n"
    allrun += "runApplication decomposePar\nrunParallel $(getApplication)  # solve\n"
    texts = {"c/Allrun": allrun, "c/system/controlDict": "application pisoFoam;\nstartTime 0;"}
    texts |= dict.fromkeys(["c/0/U", "c/0.5/U", "c/log.pisoFoam", "c/processor0/U"], "")
    model = init("c", texts | ({"foam/bin/tools/RunFunctions": ""} if has_functions else {}))[
        "model"
    ]
    assert model["files"] == ["c/0", "c/Allrun", "c/system"]
    line = "sh ./Allrun" if has_functions else "blockMesh > log.blockMesh && pisoFoam"
    assert model["command"][-1] == f"cd ./c && {line}"
    assert model["success"]["file"] == ("c/log.pisoFoam" if has_functions else "stdout")
    assert ("#   ./makeMore" in Path("job.toml").read_text()) != has_functions


@pytest.mark.parametrize(("size", "meshed"), [("2", False), ("{{ size }}", True)])
def test_a_finished_mesh_stays_unless_its_geometry_varies(init, size, meshed):
    texts = {"system/controlDict": "application icoFoam;", "system/blockMeshDict": size}
    command = init(".", texts | {"constant/polyMesh/points": ""})["model"]["command"]
    assert ("blockMesh" in command[-1]) == meshed


@pytest.mark.parametrize(
    ("target", "texts", "words"),
    [
        ("modle.py:f", {"model.py": ""}, "Did you mean 'model.py'"),
        ("m.py:slove", {"m.py": "def solve(): ..."}, "Did you mean 'solve'"),
        ("m.py", {"m.py": "def f(): ...\ndef g(): ..."}, "as in m.py:g"),
        ("m.py:f", {"m.py": "def f(:"}, "line 1"),
        (".", {"a.inp": "", "b.inp": ""}, "several decks: a.inp, b.inp"),
    ],
)
def test_a_bad_target_is_explained(init, target, texts, words):
    with pytest.raises(distrel.InputError, match=words):
        init(target, texts)
