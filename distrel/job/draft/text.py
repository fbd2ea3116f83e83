"""The text of a first job. What each solver needs is in its file under `templates/`."""

import ast
import json
import os
import re
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from distrel.errors import InputError
from distrel.job.draft.case import find_case, placeholders, read
from distrel.job.outputs import returned_names
from distrel.simulation.python.signatures import declared, find_definition
from distrel.simulation.sources import Collection


def draft_job(target: str) -> str:
    """For a job file in the working folder. None of the user's code runs."""
    file, _, function = target.rpartition(":") if ".py:" in target else (target, "", "")
    collection = Collection(Path.cwd())
    path = Path(collection.relative(file))
    if path.parts[:1] == ("..",):
        path = Path(file).expanduser()  # As it was given, which may be absolute.
    if not path.is_dir():
        collection.add(str(path))
    is_module = path.suffix == ".py" and not placeholders(read(path))
    if function or (is_module and not re.search(r"(?m)^\S.*\banalyze\(", read(path))):
        tree = collection.add_program(str(path), for_this_python=True)
        assert tree
        facts = _of_function(path, tree, function)
    else:
        facts = _of_case(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("distrel.job.draft"),
        variable_start_string="<<",  # The job's comments show placeholders.
        variable_end_string=">>",
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    as_toml = partial(json.dumps, ensure_ascii=False, default=str)  # Texts and lists are alike.
    environment.filters |= {"toml": as_toml, "shell": shlex.quote}
    environment.globals |= {"re": re, "os": os, "python": sys.executable}
    name = re.sub(r"[^\w-]+", "-", path.resolve().name.partition(".")[0]).strip("-") or "job"
    return environment.get_template(f"{facts['solver']}.toml.jinja").render(facts, name=name)


def _of_function(file: Path, tree: ast.Module, function: str) -> dict[str, Any]:
    defined = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    public = [name for name in defined if not name.startswith("_")]
    if not function and len(public) != 1:
        raise InputError(
            f"name the function, as in {file}:{(public or ['solve'])[-1]}. A script needs "
            "{{ placeholders }} instead."
        )
    function = function or public[0]
    definition = find_definition(tree, function) or defined.get(function)
    named = [p for p in declared(definition) if p.kind is p.KEYWORD_ONLY] if definition else []
    return {
        "solver": "function",
        "reference": f"{file}:{function}",
        "values": {p.name: "nan" if p.default is p.empty else p.default for p in named},
        "outputs": returned_names(tree, function),
    }


def _of_case(target: Path) -> dict[str, Any]:
    case = find_case(target)
    # A run folder has the job folder's layout. What lies outside keeps only its name.
    outside = case.folder.parts[:1] in (("..",), ("/",))
    place = Path() if outside else case.folder
    entries = {Path(name).parts[0] if outside else name for name in case.entries}
    if any(os.path.normpath(place / name).startswith("..") for name in entries):
        raise InputError(
            f"{target} uses a file above its own folder. Run this in a folder that holds both."
        )
    templates = case.templates
    names = placeholders("\n".join(map(case.text, templates)))
    sources = {*templates, *templates.values()}
    return {
        "solver": case.solver,
        "case": case,
        "place": place,
        "values": dict.fromkeys(names, "nan"),
        "files": [os.path.normpath(case.folder / name) for name in sorted(entries - sources)],
        "templates": {str(place / m): str(case.folder / name) for m, name in templates.items()},
    }
