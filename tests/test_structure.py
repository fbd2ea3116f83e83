"""The rules of the layout that the import contracts do not cover."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from distrel.emulators import selection  # noqa: F401  (It imports every kind of emulator.)
from distrel.emulators.base import Emulator

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def modules():
    files = (ROOT / "distrel").rglob("*.py")
    return {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_text())
        for file in files
    }


def nodes(modules, kind):
    return [n for tree in modules.values() for n in ast.walk(tree) if isinstance(n, kind)]


def kinds_of(base):
    return {base.__name__}.union(*map(kinds_of, base.__subclasses__()))


def test_no_modules_import_each_other_in_a_circle(modules):
    def imported(tree):
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)):
            yield from {node.module, *(f"{node.module}.{n.name}" for n in node.names)} & {*modules}

    order = TopologicalSorter({name: {*imported(tree)} for name, tree in modules.items()})
    assert len([*order.static_order()]) == len(modules)


def test_no_folder_is_crowded(modules):
    files = Counter(name.rpartition(".")[0] for name in modules if not name.endswith("__init__"))
    assert {folder: count for folder, count in files.items() if count > 16} == {}


def test_nothing_asks_an_emulator_for_its_kind_and_nothing_inherits_from_auto(modules):
    calls = [call for call in nodes(modules, ast.Call) if ast.unparse(call.func) == "isinstance"]
    asked = {n.id for call in calls for n in ast.walk(call.args[1]) if isinstance(n, ast.Name)}
    assert not asked & {"Kriging", *kinds_of(Emulator)}
    assert "Auto" not in {ast.unparse(b) for c in nodes(modules, ast.ClassDef) for b in c.bases}
