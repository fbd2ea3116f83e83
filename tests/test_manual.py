"""Every example of the manual: each is checked, and those that need nothing but this machine run.

The README and the tutorial are followed to the letter in test_tutorial.py.
"""

import importlib.util
import json
import re
import shlex
import shutil
import tomllib
from functools import cache
from itertools import chain
from pathlib import Path

import pytest
import typer

import distrel
from distrel.batch.profile import Profile
from distrel.cli.main import app
from distrel.files.settings import validate
from tests.emulators import periodic
from tests.support.commands import invoke

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs" / "first-job.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SHIPPED = {file.parent.name: file for file in sorted((ROOT / "jobs").glob("*/job.toml"))}
ANY_CAMPAIGN = ("bracket", "first", "NAME")
"""Names that stand for the reader's own. They get the tutorial's."""
ELSEWHERE = {"--cluster", "--scheduler", "--watch", "serve", "submit"}
"""Words of the commands that need another machine, or that do not end."""
OTHER_PROGRAMS = {"pip", "apt-get", "make", ".ci/install-packages", "cd", "ssh", "python"}


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"(?ms)^ *```(\w*)\n(.*?)^ *```", text)


def file_of(code):
    """The name in a first line such as `# rod.py`."""
    return (found := re.match(r"# ([\w-]+\.\w+)\b", code)) and found[1]


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


@cache
def whole_jobs():
    own = [code for language, code in blocks(TUTORIAL) if language == "toml"]
    found = [(tomllib.loads(code), ROOT) for code in own]
    return found + [(tomllib.loads(file.read_text()), file.parent) for file in SHIPPED.values()]


def check_tables(tables):
    """A part of a job must be valid in the tutorial's job or in a shipped one."""
    if "kind" in tables:
        return validate(Profile, tables)
    if all(isinstance(table, dict) and "distribution" in table for table in tables.values()):
        tables = {"variables": tables}
    errors = []
    for whole, folder in whole_jobs():
        names_a_model = {"python", "command", "umbridge"} & tables.get("model", {}).keys()
        merged = whole | tables
        for name in ("variables", *["model"] * (not names_a_model)):
            merged[name] = whole.get(name, {}) | tables.get(name, {})
        varied = [tables.get("design", {}).get(key, {}) for key in ("bounds", "choices")]
        for name in chain(*varied, tables.get("sweep", {})):
            merged["variables"].setdefault(name, 10)
        if "command" in tables.get("model", {}):  # How its results are read may be left out.
            merged["model"] = {"outputs": {"g": {"regex": "(.)"}}} | merged["model"]
        description = {"tables": merged, "folder": folder, "source": None, "callable": False}
        try:
            job = distrel.Job.restore(description)
            return job.method.options
        except distrel.InputError as error:
            if "there is no such file" in str(error):
                return None  # Its keys have passed, and only the reader has the table.
            errors.append(str(error))
    pytest.fail(f"It fits no job: {errors[0]}\n{tables}")


def check_command(words):
    if words[0] == "distrel":
        command = typer.main.get_command(app).commands[words[1]]
        command.make_context(words[1], words[2:])
    elif words[:2] == ["python", "-m"]:
        assert importlib.util.find_spec(words[2])
    else:
        assert words[0] in OTHER_PROGRAMS


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_example_is_valid(page):
    checks = {
        "toml": lambda code: check_tables(tomllib.loads(code)),
        "json": json.loads,
        "python": lambda code: compile(code, page.name, "exec"),
        **dict.fromkeys(("sh", "bash"), lambda code: list(map(check_command, commands(code)))),
    }
    for language, code in blocks(page):
        assert language in {*checks, "text"}
        checks.get(language, str)(code)


@pytest.fixture(scope="module")
def provide(tmp_path_factory):
    """Puts into the working folder what an example takes the reader to have."""
    home = tmp_path_factory.mktemp("reader")
    for _, code in blocks(TUTORIAL):
        if file_of(code):
            (home / file_of(code)).write_text(code)

    @cache
    def campaign(name):
        job, path = SHIPPED.get(name, home / "job.toml"), home / f"{name}.zarr"
        distrel.run(job, path, workers=0, overrides=["method.max_calls=20"])
        return path

    def provide(text):
        for name in re.findall(r"(?<!--campaign )\b([\w-]+)\.zarr", text):
            if name in (*ANY_CAMPAIGN, *SHIPPED) and not Path(f"{name}.zarr").exists():
                shutil.copytree(campaign(name if name in SHIPPED else "bracket"), f"{name}.zarr")
        for name in {*re.findall(r"\b(?:job|bracket)\.toml", text)}:
            if not Path(name).exists():
                shutil.copy(home / "job.toml", name)
        if not Path("bracket.py").exists():
            shutil.copy(home / "bracket.py", ".")

    return provide


def run_command(words, capsys):
    """With a small budget. Does nothing if it needs a file that only the reader has."""
    _, name, *arguments = words
    if name == "predict" and not Path(arguments[1]).exists():
        invoke(capsys, "export", arguments[0], "--output", arguments[1])
    if name != "example" and not Path(arguments[0].partition(":")[0]).exists():
        return
    if name in ("run", "resume") and "max_calls" not in "".join(arguments):
        arguments += ["--set", "method.max_calls=2"]
    if name == "verify":
        arguments += ["--calls", "2"]
    if name in ("run", "resume", "verify") and "--workers" not in arguments:
        arguments += ["--workers", "0"]
    code, _, errors = invoke(capsys, name, *arguments)
    assert code in (0, 3), f"{shlex.join(words)}\n{errors}"


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES[1:] if p != TUTORIAL], ids=lambda p: p.stem)
def test_every_example_that_can_run_here_does(page, provide, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")
    # The example of a new family leaves its imports to that module.
    names = {**vars(periodic), "distrel": distrel, "__name__": "__main__"}
    for language, code in blocks(page):
        if file_of(code):
            Path(file_of(code)).write_text(code)
        elif language == "python":
            provide(code)
            exec(code, names)
        elif language in ("sh", "bash"):
            for words in commands(code):
                if words[0] == "distrel" and not ELSEWHERE & set(words):
                    provide(" ".join(words))
                    run_command(words, capsys)
