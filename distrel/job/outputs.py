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
    parameters = find_definition(tree, function)
    returns = [
        node.value
        for definition in tree.body
        if isinstance(definition, ast.FunctionDef) and definition.args is parameters
        for node in ast.walk(definition)
        if isinstance(node, ast.Return)
    ]
    names = []
    for value in returns:
        if not isinstance(value, ast.Dict):
            return None
        for key in value.keys:
            if not (isinstance(key, ast.Constant) and isinstance(key.value, str)):
                return None
            names.append(key.value)
    return tuple(dict.fromkeys(names)) if returns else None
