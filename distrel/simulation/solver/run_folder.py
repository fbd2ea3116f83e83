"""What a solver gets: the files of its run folder, and its command line."""

from collections.abc import Mapping
from pathlib import Path

from distrel.arrays import Floats
from distrel.simulation.model import Model
from distrel.simulation.seed import SEED
from distrel.simulation.solver.templates import render
from distrel.simulation.solver.widths import AsWritten
from distrel.simulation.sources import Source, Stage


def placeholders(model: Model, point: Floats) -> dict[str, float]:
    seed = {SEED: int(point[-1])} if model.settings.stochastic else {}
    variables = model.inputs.at(point[:-1] if seed else point, model.constants)
    for name in model.inputs.labels:
        if isinstance(variables[name], float):
            variables[name] = AsWritten(variables[name])
    return {**model.settings.resources, **variables, **model.constants, **seed}


def fill(model: Model, folder: Path, values: Mapping[str, float]) -> None:
    files = model.files
    for name, target in files.folders.items():
        if target is None:
            (folder / name).mkdir(parents=True, exist_ok=True)
        else:
            (folder / name).symlink_to(target)
    for name, source in files.copies.items():
        model.sources[source].write(folder / name)
    for name, template in files.templates.items():
        text = render(template.text, values, model.inputs.fields)
        Source(text.encode(template.encoding), text.startswith("#!")).write(folder / name)


def command_line(
    model: Model, stage: Stage, folder: Path, values: Mapping[str, float]
) -> list[str]:
    """Also puts in the filled folder the scripts that have to run from there."""
    files = model.files
    if files.companions.paths:
        files.companions.bring(stage.folder(), folder)
    command = [render(word, values, model.inputs.fields) for word in model.settings.command or ()]
    for place, name in files.scripts.items():
        home = folder if name in files.companions.scripts else stage.folder()
        command[place] = str(home / name)
    if (folder / command[0]).is_file():
        command[0] = str(folder / command[0])
    return command
