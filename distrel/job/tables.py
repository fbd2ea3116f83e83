"""The tables of a job file, their limits, and the method that `[method]` names."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from distrel.arrays import Json
from distrel.errors import InputError, one_of
from distrel.files import settings
from distrel.files.settings import AnyCase, Count, Number, OneOrMore, Paths, Settings, validate
from distrel.methods import METHODS, method_type
from distrel.methods.base import Options
from distrel.problem.space import Space
from distrel.simulation.settings import ModelSettings

MOST_VARIABLES = 1000
"""Each term of a field counts as one."""
MOST_CALLS = 5000
"""For any method but those that sample the model itself."""
WITH_DISCRETE = ("auto", "ak-mcs", "mc", "subset")
"""The others follow slopes or search for a design point, and a discrete variable has only steps."""
WITH_SCATTER = ("auto", "mc", "subset")
"""The others take the limit state for a function of the variables alone."""


def _method_name(value: object) -> str:
    spelt = {name.replace("-", ""): name for name in METHODS} | {"montecarlo": "mc", "mcs": "mc"}
    folded = "".join(char for char in str(value).lower() if char not in "-_ ")
    if folded not in spelt:
        raise ValueError(f"{value!r:.60} is not a method.{one_of(str(value), METHODS)}")
    return spelt[folded]


def _tolerance(value: object) -> float:
    if not 0 < (share := settings.parse_share(value)) < 1:
        raise ValueError(f"must lie between 0 and 1, not {value!r}. Write 5% as 0.05")
    return share


def _triple(value: object) -> object:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError(
            'must be two names and a number, as in correlation = [["load", "width", 0.3]]'
        )
    return value


class DependenceTable(Settings):
    correlation: tuple[Annotated[tuple[str, str, Number], BeforeValidator(_triple)], ...] = ()
    copulas: Annotated[tuple[dict[str, Any], ...], OneOrMore] = ()


class SystemTable(Settings):
    kind: Annotated[Literal["series", "parallel"] | None, AnyCase] = None
    cut_sets: tuple[tuple[str, ...], ...] | None = None

    @model_validator(mode="after")
    def _is_one_system(self) -> Self:
        if self.cut_sets is not None and self.kind:
            raise ValueError("give either 'kind' or 'cut_sets', not both")
        if self.cut_sets is not None and not (self.cut_sets and all(self.cut_sets)):
            raise ValueError('no cut set may be empty. Write cut_sets = [["a", "b"], ["c"]]')
        return self


class MethodTable(Settings):
    """The keys of `[method]` that every method has."""

    name: Annotated[str, BeforeValidator(_method_name)] = "auto"
    tolerance: Annotated[float, BeforeValidator(_tolerance)] = 0.05
    max_calls: Annotated[Count, Field(ge=0, le=10**10)] | None = None
    batch: Annotated[Count, Field(ge=1, le=1024)] | None = None
    asynchronous: bool = False
    population: Annotated[Count, Field(ge=1, le=10**10)] | None = None
    reuse: Paths = ()


class SweepRange(Settings):
    start: Number = Field(alias="from")
    to: Number
    count: Annotated[Count, Field(ge=2)]
    log: bool = False


class DesignTable(Settings):
    minimize: str
    bounds: dict[str, Any] = Field(default_factory=dict)
    choices: dict[str, Any] = Field(default_factory=dict)
    beta: Any = None
    pf: Any = None
    constraints: Paths = ()


class LifeTable(Settings, extra="allow"):
    """Its one other key names the time."""

    renewed: Paths = ()
    survived: Number = -math.inf
    beta: Any = None
    pf: Any = None


class ObservationTable(Settings):
    at: dict[str, Any] = Field(default_factory=dict)
    measured: str | None = None
    value: Number | None = None
    std: Annotated[Number, Field(gt=0)] | None = None
    holds: str | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.model_fields_set - {"at"} not in ({"measured", "value", "std"}, {"holds"}):
            raise ValueError("give either 'measured' with 'value' and 'std', or 'holds' alone")
        return self


class RunTable(Settings):
    max_time: settings.Duration | None = None
    disk_budget: settings.Size = 2 * 10**9


class ReportTable(Settings, coerce_numbers_to_str=True):
    title: str = ""
    author: str = ""
    project: str = ""
    description: str = ""


class JobFile(Settings):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    seed: Annotated[Count, Field(ge=0, lt=2**63)] | None = None
    variables: dict[str, Any]
    dependence: DependenceTable = DependenceTable()
    model: ModelSettings = ModelSettings()
    limit_states: dict[str, str] = Field(default_factory=dict)
    system: SystemTable = SystemTable()
    method: dict[str, Any] = Field(default_factory=dict)
    run: RunTable = RunTable()
    sweep: dict[str, Any] | None = None
    design: DesignTable | None = None
    life: LifeTable | None = None
    observations: Annotated[tuple[ObservationTable, ...], OneOrMore] = ()

    report: ReportTable = ReportTable()
    units: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _keys_are_in_their_tables(cls, data: Any) -> Any:
        """In TOML a key belongs to the last heading above it, which is easily overlooked."""
        tables: dict[str, type[Settings]] = {
            "": cls,
            "dependence": DependenceTable,
            "model": ModelSettings,
            "system": SystemTable,
            "method": MethodTable,
            "run": RunTable,
            "design": DesignTable,
            "report": ReportTable,
        }
        homes = {key: name for name, table in tables.items() for key in table.model_fields}
        homes["name"] = ""
        for name, table in tables.items():
            entries = data.get(name) if name else data
            for key in entries if isinstance(entries, dict) else ():
                if key in homes and key not in table.model_fields:
                    place = f"under [{homes[key]}]" if homes[key] else "at the top, above any table"
                    raise ValueError(f"{name}{'.' * bool(name)}{key}: this key belongs {place}")
        return data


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
