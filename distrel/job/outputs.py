"""The names of a model's outputs, as far as they can be known without running it."""

import ast

from distrel.simulation.model import Model
from distrel.simulation.python.signatures import find_definition


def foreseen_outputs(model: Model) -> tuple[str, ...] | None:
    """None unless the settings name them, or every `return` spells out a dictionary.

    With them, a misspelt name in a limit state is refused before any simulation is spent on it.
    """
    reference = model.settings.python or model.settings.reader
    if reference is None:
        return model.output_names
    file, _, function = reference.rpartition(":")
    try:
        names = returned_names(ast.parse(model.sources[file].content), function)
    except SyntaxError:  # It is for the Python of `interpreter`.
        return None
    return names and tuple(dict.fromkeys([*model.settings.outputs, *names]))


def returned_names(tree: ast.Module, function: str) -> tuple[str, ...] | None:
    definition = find_definition(tree, function)
    nodes = ast.walk(definition) if definition and definition in tree.body else ()
    names = []
    for value in (node.value for node in nodes if isinstance(node, ast.Return)):
        for key in value.keys if isinstance(value, ast.Dict) else [None]:
            if not (isinstance(key, ast.Constant) and isinstance(key.value, str)):
                return None
            names.append(key.value)
    return tuple(dict.fromkeys(names)) or None
