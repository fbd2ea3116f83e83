"""The solver gets what the job's author meant, and the right file is read afterwards."""

import gzip
import sys

import pytest

from distrel.simulation.outcome import AttemptFailed
from distrel.simulation.solver.inventory import Inventory
from distrel.simulation.solver.readout import find_result, read_result
from tests.support.models import make_model, run

Y = {"y": {"regex": r"y= *(\S+)"}}
CASE = {"constant/inlet": "y= 10\n", "inlet.in": "y= {{ x }}\n"}


def solve(folder, texts, command, **settings):
    for name in set(texts) & {command[0].removeprefix("./")}:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch(0o755)
    model = make_model(folder, texts, command=command, **{"outputs": Y, **settings})
    return run(model, 3, workspace=folder)


@pytest.mark.parametrize(
    ("command", "script"),
    [
        (["./Allrun"], '#!/bin/sh\ncd "${0%/*}" || exit 1\ncat constant/inlet'),
        (["sh", "go.sh"], 'HERE=$(dirname "$(readlink -f "$0")"); cat "$HERE/constant/inlet"'),
        (["bash", "bin/go.sh"], 'cd "$(dirname "${BASH_SOURCE[0]}")/.."; cat constant/*'),
        ([sys.executable, "go.py"], "import case; print(case.INLET.read_text())"),
    ],
)
def test_a_script_that_goes_to_its_own_folder_finds_the_points_deck(tmp_path, command, script):
    case = "import pathlib; INLET = pathlib.Path(__file__).parent / 'constant' / 'inlet'"
    texts = {**CASE, "case.py": case, command[-1].removeprefix("./"): script}
    assert solve(tmp_path, texts, command, templates={"constant/inlet": "inlet.in"}).values == 3


def test_such_a_script_still_finds_its_neighbours_but_no_old_result(tmp_path):
    script = 'cd "${0%/*}"; . ./env.sh; echo "y= $(cat data/$NAME big/7)" >> log; cat log out/*'
    texts = {"go.sh": script, "env.sh": "NAME=k", "data/k": "5", "log": "y= 1\n"}
    texts |= {"out/note": "", "out/old.dat": "y= 2\n"} | {f"big/{i}": "0" for i in range(300)}
    outputs = {"y": {**Y["y"], "match": "all"}, "z": {"regex": "(.)", "file": "out/*.dat"}}
    before = dict(texts)
    outcome = solve(tmp_path, texts, ["sh", "go.sh"], outputs=outputs, required=["y"])
    assert outcome.failures[0].message == "the solver wrote no out/*.dat"
    folder = tmp_path / "runs" / "000000-1"
    assert (folder / "stdout").read_text() == "y= 50\n"
    assert (folder / "big").is_symlink()
    assert {name: (tmp_path / name).read_text() for name in texts} == before


@pytest.mark.parametrize(
    ("saved", "made", "written"),
    [
        ("cp1252", "deck", "cp1252"),
        ("cp1250", "deck", "cp1250"),
        ("utf-8-sig", "deck", "utf-8"),
        ("utf-16", "deck", "utf-8"),
        ("cp1252", "deck.py", "utf-8"),
    ],
)
def test_a_template_keeps_its_bytes(tmp_path, saved, made, written):
    word = "Łuk ż " if saved == "cp1250" else "Träger"
    (tmp_path / "in").write_bytes(f"{word}  {{{{ x:8.0f }}}}\r\n".encode(saved))
    solve(tmp_path, {}, ["echo", "y=1"], templates={made: "in"}, keep_runs=True)
    assert (tmp_path / "runs/000000-1" / made).read_bytes() == f"{word}  {3:8}\n".encode(written)


@pytest.mark.parametrize("templates", [{"case/U": "case/U"}, ["case/U"], ["./case/U"], "case/U"])
def test_a_file_of_a_copied_folder_is_its_own_template(tmp_path, templates):
    texts = {"case/U": "y= {{ x:.0f }}", "case/p": "5"}
    outcome = solve(tmp_path, texts, ["cat", "case/U", "case/p"], files="case", templates=templates)
    assert outcome.values == 35


def test_empty_and_linked_folders_are_there(tmp_path):
    (tmp_path / "case/results/deep").mkdir(parents=True)
    (tmp_path / "case/mesh").symlink_to("../meshes")
    texts = {"meshes/fine": "y= 7", "go.sh": "cp case/mesh/fine case/results/deep/f.dat"}
    outputs = {"y": {**Y["y"], "file": "case/results/deep/f.dat"}}
    assert solve(tmp_path, texts, ["sh", "go.sh"], files=["case"], outputs=outputs).values == 7


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("*/p", ["0.orig/p", "constant/p", "0/p", "5e-05/p", "0.5/p", "9/p", "10/p"]),
        ("*/p", ["0.25/p", "0.5/p.gz"]),
        ("post/**/force.dat", ["post/f/2/force.dat", "post/f/100/force.dat"]),
        ("step_*.out", ["step_9.out", "step_10.out"]),
        ("t?.*", ["t0.25", "t0.5"]),
        ("v[1]", ["v1", "v[1]"]),
    ],
)
def test_a_wildcard_finds_the_latest(tmp_path, pattern, names):
    before = Inventory(tmp_path)
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        content = f"\x1b[1m{name}\x1b[0m".encode()
        (tmp_path / name).write_bytes(gzip.compress(content) if ".gz" in name else content)
    assert read_result(before, find_result(before, pattern)) == names[-1]


def test_a_wildcard_never_takes_the_initial_state_for_a_result(tmp_path):
    outputs = {"y": {**Y["y"], "file": "*/p"}}
    outcome = solve(tmp_path, {"0/p": "y= 0"}, ["true"], files=["0"], outputs=outputs)
    assert outcome.failures[0].message == "the solver wrote no */p; 0/p was there before it started"


def test_a_file_of_nearly_that_name_is_pointed_out(tmp_path):
    before = Inventory(tmp_path)
    (tmp_path / "Truss.dat").touch()
    with pytest.raises(AttemptFailed, match=r"Did you mean 'Truss\.dat'") as caught:
        find_result(before, "truss.dat")
    assert caught.value.failure.misspelt
