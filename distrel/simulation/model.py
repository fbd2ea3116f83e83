"""A job's model, checked and complete with its files. Loading one runs none of its code."""

import hashlib
import json
import math
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distrel.errors import InputError, about, did_you_mean, one_of
from distrel.problem.inputs import Inputs
from distrel.simulation.outcome import SEED, AttemptFailed, lacking
from distrel.simulation.python import callables
from distrel.simulation.python.signatures import declared, find_definition, taken_by
from distrel.simulation.python.standalone import parameters_of
from distrel.simulation.settings import ModelSettings
from distrel.simulation.solver import templates
from distrel.simulation.solver.files import SolverFiles, collect_solver_files, installed_scripts
from distrel.simulation.sources import Collection, Source
from distrel.simulation.umbridge import UmBridgeModel
from distrel.simulation.values import Outputs

if TYPE_CHECKING:  # A worker imports this, and has to start fast.
    from distrel.problem.question import DesignVariable

FUNCTION = "the model function"
"""In a fingerprint. Its digest follows the version of Python, as in "3.11 9f86d0..."."""
PYTHON = "{}.{}".format(*sys.version_info)
_DECIDING_KEYS = {"python", "command", "success", "reader", "outputs", "umbridge", "stochastic"}


@dataclass(frozen=True)
class Model:
    settings: ModelSettings
    folder: Path
    inputs: Inputs
    """From the columns of a point to the values that the model gets."""
    constants: Mapping[str, float]
    """Those that reach the model."""
    taken: frozenset[str]
    """The variables and constants that reach the model, and the seed if the model names it."""
    required: tuple[str, ...]
    """The outputs that the limit states use. Empty if each output is a limit state."""
    fingerprint: Mapping[str, str]
    """A digest of each file and setting that decides the outputs, by a name fit for a message."""
    sources: Mapping[str, Source] = field(repr=False)
    """By path relative to `folder`."""
    files: SolverFiles
    spelt: frozenset[str]
    """The required outputs that the code spells out. It may leave those out at some points."""
    function: Callable[..., Any] | bytes | None = field(default=None, repr=False)
    """A model given as an object, or its pickle."""
    search_path: tuple[str, ...] = ()
    """Where the pickle's imports may be found."""
    former_digest: str | None = None
    """Of a model given as an object, as version 0.1 recorded it."""

    @property
    def is_empty(self) -> bool:
        """Whether the job has no model, its limit states needing only the variables."""
        return not (self.settings.python or self.settings.command) and self.function is None

    @property
    def vectorized(self) -> bool:
        return self.settings.vectorized or self.is_empty

    @property
    def interpreter(self) -> str | None:
        """A link is not followed, since it would lead out of a virtual environment."""
        name = self.settings.interpreter
        return str(self.folder / Path(name).expanduser()) if name and "/" in name else name

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """None if only a call can tell."""
        if self.settings.umbridge:
            return self.settings.umbridge.outputs or None
        if self.is_empty or (self.settings.command and not self.settings.reader):
            return tuple(self.settings.outputs)
        return None

    def time_limit(self, callers: int) -> float | None:
        """Of one call, among so many at a time. A server may first run those of the others."""
        timeout, server = self.settings.timeout, self.settings.umbridge
        return timeout * math.ceil(callers / server.parallel) if timeout and server else timeout

    def fingerprint_like(self, recorded: Mapping[str, str]) -> dict[str, str]:
        """To be compared with a campaign's, which may be from version 0.1."""
        is_former = self.former_digest and recorded.get(FUNCTION) == self.former_digest
        return {**self.fingerprint, **({FUNCTION: recorded[FUNCTION]} if is_former else {})}

    def require(self, given: Outputs, earlier: Iterable[str] = ()) -> None:
        """The attempt has failed without a required output, or if none is, an `earlier` one."""
        if missing := [name for name in self.required or earlier if name not in given]:
            gave_numbers = any(np.isfinite(values).any() for values in given.values())
            misspelt = gave_numbers and bool(self.required) and not self.spelt.issuperset(missing)
            raise AttemptFailed(replace(lacking(missing, list(given)), misspelt=misspelt))

    def portable(self) -> "Model":
        """A copy that plain pickle can carry without importing the user's code."""
        if not callable(self.function):
            return self
        search_path = tuple(str(Path(entry).absolute()) for entry in sys.path)
        return replace(self, function=callables.pack(self.function), search_path=search_path)

    def check_program(self) -> None:
        """Refuse a command that this machine cannot start."""
        if self.interpreter and not shutil.which(self.interpreter):
            raise InputError(
                f"model.interpreter: the program '{self.interpreter}' was not found. Give the "
                'path of the environment\'s Python, as in "~/envs/fenics/bin/python".'
            )
        if not self.settings.command or 0 in self.files.scripts:
            return
        program = self.settings.command[0]
        if os.path.normpath(program) not in self.files.inputs and not shutil.which(program):
            shell_line = " Give each argument as an item of its own." if " " in program else ""
            raise InputError(
                f"model.command: the program '{program}' was not found.{shell_line} "
                "Install it, add its folder to PATH, or give its full path."
            )


def load_model(
    settings: ModelSettings,
    folder: Path,
    inputs: Inputs,
    constants: Mapping[str, float],
    required: Sequence[str] = (),
    function: Callable[..., Any] | None = None,
    judged: Iterable[str] = (),
    varied: Sequence["DesignVariable"] = (),
) -> Model:
    """Read and check the model's files, which `settings` name relative to `folder`.

    `judged` are all the names that the limit states use, and `varied` those of the `inputs` that
    are constants of a sweep or a design.
    """
    collection = Collection(folder.resolve())
    names = [*inputs.names, *constants]
    if settings.stochastic:
        if SEED in names:
            raise InputError(
                f"model.stochastic: each run gets its own '{SEED}', so no variable or constant can "
                "have that name. Remove it from [variables], or rename it."
            )
        if not (function or settings.python or settings.command or settings.umbridge):
            raise InputError("model.stochastic: the job has no model. Remove this key.")
        names.append(SEED)
    taken: list[str] = []
    references = {}
    if function is not None:
        with about("model"):
            if settings.python or settings.command or settings.umbridge:
                raise InputError("give only one of a function, 'python', 'command' and 'umbridge'.")
            taken = taken_by(parameters_of(function), names)
    if settings.python:
        references["python"], taken = _collect_function("python", settings, collection, names)
    server = None
    if settings.umbridge:
        others = {*inputs.derived, *(each.name for each in varied)}
        random = [name for name in inputs.names if name not in others]
        facts = frozenset(judged), tuple(required), settings.stochastic, bool(settings.transient)
        server = UmBridgeModel(settings.umbridge, random, *facts)
        taken = list(settings.umbridge.inputs or random)
        for name in (name for name in taken if name not in names):
            hint = one_of(name, names)
            raise InputError(f"model.umbridge.inputs: '{name}' is not a variable.{hint}")
        for name in inputs.texts & set(taken):
            raise InputError(
                f"model.umbridge: a server takes only numbers, and {name} has texts. Give it "
                "numbers for values, or leave it out of `inputs`."
            )
    if settings.reader:
        references["reader"], _ = _collect_function("reader", settings, collection, ())
    code = b"\n".join(source.content for source in collection.sources.values())
    described = b"" if function is None else callables.describe(function)
    examples = {**settings.resources, **_examples(inputs, constants, varied)}
    examples |= {SEED: 1} if settings.stochastic else {}
    files = collect_solver_files(settings, collection, examples, inputs)
    for text in (*(t.text for t in files.templates.values()), *(settings.command or ())):
        taken += {re.split(r"[.\[]", use)[0] for use in templates.names_in(text)} & {*examples}
    inputs, taken = inputs.only(taken), list(inputs.behind(taken))
    # A threshold that only the limit states use can change without making results stale.
    constants = {name: float(value) for name, value in constants.items() if name in taken}
    if settings.command and not settings.reader:
        for name in set(required) - set(settings.outputs):
            raise InputError(
                f"model.outputs: a limit state uses '{name}', which is neither a variable nor an "
                f"output.{one_of(name, [*settings.outputs, *names])}"
            )

    for name in settings.lengths.keys() - set(required):
        hint = did_you_mean(name, required) or " Remove it."
        raise InputError(f"model.lengths: no limit state uses an output '{name}'.{hint}")

    deciding = settings.model_dump(mode="json", include=_DECIDING_KEYS, exclude_defaults=True)
    contents = {
        **{f"model.{key}": json.dumps(v, sort_keys=True).encode() for key, v in deciding.items()},
        **{f"constant {name}": repr(value).encode() for name, value in constants.items()},
        **inputs.definitions(),
        **installed_scripts(settings),
        **{name: source.content for name, source in collection.sources.items()},
        **{f"{t.source} (for {made})": t.deciding for made, t in files.templates.items()},
    }
    fingerprint = {name: _digest(data) for name, data in contents.items()}
    former_digest = None
    if function is not None:
        fingerprint[FUNCTION] = f"{PYTHON} {_digest(described)}"
        former_digest = _digest(callables.describe(function, complete=False))
    return Model(
        settings=settings.model_copy(update=references),
        folder=collection.folder,
        inputs=inputs,
        constants=constants,
        taken=frozenset(taken),
        required=tuple(required),
        fingerprint=fingerprint,
        former_digest=former_digest,
        sources=collection.sources,
        files=files,
        spelt=frozenset(name for name in required if _spells(code + described, name)),
        function=server if function is None else function,
    )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _examples(
    inputs: Inputs, constants: Mapping[str, float], varied: Sequence["DesignVariable"]
) -> dict[str, Any]:
    """For each name, a value that takes only the formats that all its values take."""
    examples: dict[str, Any] = {**dict.fromkeys(inputs.names, 0.5), **constants}
    whole = (each.name for each in varied if each.values and not any(v % 1 for v in each.values))
    examples |= dict.fromkeys(whole, 1.0)
    for name, rule in inputs.derived.items():
        if constants.keys() >= set(rule.names):
            examples[name] = float(rule(constants))
        elif all(examples[used] % 1 == 0 for used in rule.names):
            examples[name] = 1.0
    for name, labels in inputs.labels.items():
        examples[name] = max(labels, key=lambda label: 1 if isinstance(label, str) else label % 1)
    return examples | dict.fromkeys(inputs.whole, 1.0)


def _spells(code: bytes, name: str) -> bool:
    """As a key, a keyword or a field."""
    word = re.escape(name.encode())
    return bool(re.search(rb"""["']%b["']|\b%b(=|: )""" % (word, word), code))


def _collect_function(
    key: str, settings: ModelSettings, collection: Collection, names: Sequence[str]
) -> tuple[str, list[str]]:
    """The reference with its file named as in the collection, and the names that it may take."""
    file, _, function = getattr(settings, key).rpartition(":")
    file = collection.relative(file)
    with about(f"model.{key}"):
        tree = collection.add_program(file, for_this_python=not settings.interpreter)
        with about(file):
            definition = tree and find_definition(tree, function)
            taken = taken_by(declared(definition), names) if definition and names else names
    return f"{file}:{function}", list(taken)
