"""The `[method]` table: the shared keys, those of the named method, and whether it suits."""

from dataclasses import dataclass
from pathlib import Path

from distrel.arrays import Json
from distrel.errors import InputError
from distrel.files.settings import validate
from distrel.job.tables import MOST_CALLS, MethodTable
from distrel.methods import method_type
from distrel.methods.base import Options
from distrel.problem.space import Space

WITH_DISCRETE = ("auto", "ak-mcs", "mc", "subset")
"""The others follow slopes or search for a design point, and a discrete variable has only steps."""
WITH_SCATTER = ("auto", "mc", "subset")
"""The others take the limit state for a function of the variables alone."""


@dataclass(frozen=True)
class MethodSettings:
    name: str
    tolerance: float
    max_calls: int
    batch: int | None
    asynchronous: bool
    population: int | None
    reuse: tuple[Path, ...]
    options: Options


def read_method(table: Json, folder: Path) -> MethodSettings:
    keys = MethodTable.model_fields
    shared = validate(MethodTable, {k: v for k, v in table.items() if k in keys}, "method")
    method = method_type(shared.name)
    own = {k: v for k, v in table.items() if k not in keys}
    options = validate(method.options_type, own, "method", other_keys=keys)
    max_calls = method.default_max_calls if shared.max_calls is None else shared.max_calls
    if not max_calls and not shared.reuse:
        raise InputError(
            "method.max_calls: 0 answers from earlier simulations alone, and there are none. "
            'Name them, as in reuse = ["earlier.zarr"], or allow some calls.'
        )
    # The methods that can take pending points into account are those that learn from any points.
    if not max_calls and not method.asynchronous:
        raise InputError(
            f"method.max_calls: {shared.name} needs simulations at points of its own, so it "
            "cannot answer from earlier ones alone. Use auto, or allow some calls."
        )
    if method.bulk and not shared.max_calls:
        max_calls = max(max_calls, shared.population or 0)
    if max_calls > MOST_CALLS and not method.bulk:
        raise InputError(
            f"method.max_calls: {max_calls} is above {MOST_CALLS}, the limit for {shared.name}. "
            "Lower it, or choose a method that samples the model itself: mc, is or subset."
        )
    if shared.asynchronous and not method.asynchronous:
        raise InputError(
            f"method.asynchronous: {shared.name} works only in batches. Remove this key, "
            "or choose auto."
        )
    reuse = tuple(folder / Path(path).expanduser() for path in shared.reuse)
    resolved: Json = {"max_calls": max_calls, "reuse": reuse, "options": options}
    return MethodSettings(**(shared.model_dump() | resolved))


def refuse_unsuited(method: str, space: Space, stochastic: bool) -> None:
    if stochastic and method not in WITH_SCATTER:
        raise InputError(
            f"method.name: {method} cannot take a stochastic model, because it needs the same "
            f"result at the same point. Use one of: {', '.join(WITH_SCATTER)}."
        )
    if space.discrete and method not in WITH_DISCRETE:
        raise InputError(
            f"method.name: {method} cannot take the discrete variable {space.discrete[0]}, because "
            f"it needs a limit state that is smooth. Use one of: {', '.join(WITH_DISCRETE)}."
        )
