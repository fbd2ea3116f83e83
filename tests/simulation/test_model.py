import functools
import re
import subprocess
import sys

import pytest

from distrel.errors import InputError
from distrel.simulation.settings import ModelSettings
from tests.support.models import make_model, python_model

READ = {"outputs": {"y": {"regex": r"y=(\S+)"}}}
PROGRAM = {
    "model.py": "import helper\nfrom parts.beam import sag\nsolve = lambda x: 1\n",
    "helper.py": "def later():\n    import deep\n",
    "deep.py": "",
    "parts/__init__.py": "",
    "parts/beam.py": "from . import section\n",
    "parts/section.py": "",
    "unrelated.py": "",
}


def changed(before, after):
    return {name for name, _ in before.fingerprint.items() ^ after.fingerprint.items()}


def test_a_model_is_its_file_and_whatever_that_imports_from_beside_it(tmp_path):
    model = make_model(tmp_path, PROGRAM, python="model.py:solve")
    assert set(model.sources) == set(PROGRAM) - {"unrelated.py"}


def test_the_fingerprint_names_what_changed_and_ignores_how_it_is_run(tmp_path):
    before = make_model(tmp_path, PROGRAM, python="model.py:solve")
    edits = {"deep.py": "k = 2", "unrelated.py": "k = 2"}
    after = make_model(tmp_path, edits, python="model.py:solve", timeout="1h", retries=3, cores=2)
    assert changed(before, after) == {"deep.py"}


def test_only_constants_that_reach_the_model_are_in_the_fingerprint(tmp_path):
    text = "def solve(x, span): return x * span"
    before = python_model(tmp_path, text, constants={"span": 1, "limit": 1})
    after = python_model(tmp_path, text, constants={"span": 2, "limit": 2})
    assert changed(before, after) == {"constant span"}


@pytest.mark.parametrize("absolute", [False, True])
def test_an_edit_of_the_commands_script_is_noticed(tmp_path, absolute):
    script = str(tmp_path / "go.sh") if absolute else "go.sh"
    models = [make_model(tmp_path, {"go.sh": t}, command=["sh", script], **READ) for t in "ab"]
    assert changed(*models) == {script}


def test_loading_runs_no_code(tmp_path):
    python_model(tmp_path, f"open({str(tmp_path / 'ran')!r}, 'w')\ndef solve(x): return x")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_template_saved_another_way_is_the_same_template(tmp_path, encoding):
    settings = {"command": ["true"], "templates": {"in": "in.t"}, **READ}
    (tmp_path / "in.t").write_bytes("** Länge\n{{ x }}\n".encode())
    clean = make_model(tmp_path, **settings)
    (tmp_path / "in.t").write_bytes("** Länge\r\n{{ x }}\r\n".encode(encoding))
    saved = make_model(tmp_path, **settings)
    assert saved.files.templates["in"].text == clean.files.templates["in"].text
    assert saved.fingerprint == clean.fingerprint


def test_a_callable_changes_with_its_code_and_data_but_not_with_its_bookkeeping(tmp_path):
    def make(scale, table):
        calls = []

        def shift(x):
            return x + table["shift"]

        def solve(x, power=1):
            calls.append(x)
            return scale * shift(x) ** power

        return solve

    def fingerprint(function):
        return make_model(tmp_path, function=function).fingerprint["the model function"]

    used = make(2, {"shift": 1})
    used(1)
    assert fingerprint(used) == fingerprint(make(2, {"shift": 1}))
    others = [make(3, {"shift": 1}), make(2, {"shift": 0}), lambda x: x, lambda x: -x]
    others += [functools.partial(used, power=2), functools.partial(used, power=3), used]
    assert len(set(map(fingerprint, others))) == len(others)


def test_a_callable_is_described_alike_in_every_process():
    program = (
        "from distrel.simulation.python.callables import describe\n"
        "print(describe(lambda x: [x in {'a', 'b', 'c'} for _ in range(2)]))"
    )
    outputs = {
        subprocess.check_output([sys.executable, "-c", program], env={"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("texts", "settings", "message"),
    [
        ({}, {"python": "model.py"}, 'model.python: must name a file and a function, as in "'),
        ({"model.py": ""}, {"python": "modle.py:f"}, "Did you mean 'model.py'?"),
        ({"m.py": "def solve(x): ..."}, {"python": "m.py:slove"}, "Did you mean 'solve'?"),
        ({"m.py": "\ndef f(:"}, {"python": "m.py:f"}, "m.py, line 2"),
        ({"m.py": "def f(x, y): ..."}, {"python": "m.py:f"}, "parameter 'y' is not a variable"),
        ({}, {"function": lambda u: u}, "parameter 'u' is not a variable"),
        ({}, {"command": "ccx -i job", **READ}, "model.command: must be a list"),
        ({}, {"command": [], **READ}, "must start with the program"),
        ({}, {"command": ["true"]}, "add 'outputs' or 'reader'"),
        ({}, {"command": ["true"], "python": "m.py:f", **READ}, "not both"),
        ({}, {"command": ["true"], "vectorized": True, **READ}, "only a Python model"),
        ({}, READ, "Add 'command'"),
        ({}, {"command": ["true"], "outputs": {"y": {"regex": "("}}}, "outputs.y.regex: is not"),
        ({}, {"command": ["true"], "outputs": {"y": {"regex": "(a)(b)"}}}, "one ( ) group"),
        ({}, {"command": ["true"], "templates": {"../in": "t"}, **READ}, "inside the run folder"),
        ({}, {"command": ["true"], "files": ["mesh"], **READ}, "model.files: there is no file"),
        ({"go.sh": ""}, {"command": ["./go.sh"], **READ}, "chmod +x ./go.sh"),
        ({}, {"command": ["true", "{{ z }}"], **READ}, "unknown placeholder 'z'"),
        ({}, {"command": ["true"], "required": ["yy"], **READ}, "Did you mean 'y'?"),
        (
            {"t": "ok\n{{ X }}"},
            {"command": ["true"], "templates": {"in": "t"}, **READ},
            "model.templates: t: line 2: unknown placeholder 'X'. Did you mean 'x'?",
        ),
    ],
)
def test_bad_models_are_refused_with_the_fix(tmp_path, texts, settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_model(tmp_path, texts, **settings)


def test_a_missing_program_is_refused(tmp_path):
    with pytest.raises(InputError, match="'no-such-solver' was not found"):
        make_model(tmp_path, command=["no-such-solver"], **READ).check_program()


@pytest.mark.parametrize("table", [{}, {"command": ["a"], "timeout": "1h", **READ}])
def test_settings_survive_json(table):
    settings = ModelSettings(**table)
    assert ModelSettings(**settings.model_dump(mode="json")) == settings
