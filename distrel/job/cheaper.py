"""The `[cheaper.NAME]` tables. Each makes a job of its own: this one, with another model."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from distrel.arrays import Json
from distrel.errors import InputError, one_of
from distrel.job.tables import CheaperTable
from distrel.simulation.model import Model

_GIVEN_AS_OBJECT = "a function"
"""Stands for the key `python` of a cheaper model that was given in Python."""
_KINDS = {
    "python": ("python", "vectorized", "fresh_folder", "interpreter", "files", "keep_runs"),
    "command": ("command", "templates", "success", "reader", "outputs", "fatal", "interpreter"),
    "umbridge": ("umbridge",),
}
"""The keys that mean something only for one kind of model."""


def without_functions(given: Mapping[str, Any]) -> tuple[Json, dict[str, Callable[..., Any]]]:
    """The tables as a campaign can store them, and the functions that were in them."""
    tables = {n: dict(t) if isinstance(t, Mapping) else {"python": t} for n, t in given.items()}
    functions = {name: t["python"] for name, t in tables.items() if callable(t.get("python"))}
    return tables | {n: tables[n] | {"python": _GIVEN_AS_OBJECT} for n in functions}, functions


def cheaper_description(description: Json, name: str, table: CheaperTable) -> Json:
    """From that of the whole job."""
    if not re.fullmatch(r"[\w-]{1,60}", name, re.ASCII):
        raise InputError("its name is also that of a folder. Use letters, digits, _ and -.")
    tables, own = dict(description["tables"]), dict(table.model_extra or {})
    real = {key: value for key, value in tables.get("model", {}).items() if key != "lengths"}
    was = next((kind for kind in _KINDS if kind in real), "python")
    kind = next((kind for kind in _KINDS if kind in own), was)
    if kind != was:
        foreign = {key for keys in _KINDS.values() for key in keys}
        real = {key: value for key, value in real.items() if key not in foreign}
    model, is_callable = real | own, description["callable"] and kind not in own
    if model.get("python") == _GIVEN_AS_OBJECT:
        del model["python"]
        is_callable = True
    del tables["cheaper"]
    variables = tables["variables"] | table.constants
    tables |= {"model": model, "variables": variables, "method": {}, "seed": None}
    return description | {"tables": tables, "source": None, "callable": is_callable}


def check_cheaper(real: Model, own: Model, table: CheaperTable, free: Collection[str]) -> None:
    """`free` are the constants that neither a distribution nor a question depends on."""
    for name in table.constants:
        if name not in own.constants or (name in real.taken and name not in free):
            raise InputError(
                f"constants.{name}: only a constant that this model takes, and on which no "
                f"distribution depends, may differ.{one_of(name, own.constants)}"
            )
    if own.fingerprint == real.fingerprint:
        raise InputError(
            "this is the real model again. Say what differs, as in constants = { elements = 10 }."
        )
    for key in ("cores", "ranks", "gpus"):
        if getattr(own.settings, key) > getattr(real.settings, key):
            raise InputError(
                f"{key}: the workers are sized for [model], so this may be at most its "
                f"{getattr(real.settings, key)}."
            )
