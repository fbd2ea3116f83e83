"""A job: the problem, the model that simulates it, and the method that solves it."""

import copy
import inspect
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from distrel.arrays import Floats, Json
from distrel.errors import InputError, about, one_of
from distrel.files.arguments import checked
from distrel.files.settings import read_toml, validate
from distrel.job.inputs.columns import DataFiles
from distrel.job.inputs.scipy_laws import without_scipy
from distrel.job.inputs.spelling import refuse_misreadings
from distrel.job.outputs import foreseen_outputs
from distrel.job.overrides import overridden
from distrel.job.problem import read_problem
from distrel.job.question import check_life, check_question, check_targets, read_question
from distrel.job.tables import JobFile, MethodSettings, read_method, refuse_unsuited
from distrel.problem.formulas.expression import CONSTANTS
from distrel.problem.formulas.substitutions import names_written
from distrel.problem.limit_states import System
from distrel.problem.question import Design, Life, Question
from distrel.simulation.model import Model, load_model

Function = Callable[..., Any]


class Job:
    """A job, checked in full when it is made. Making one runs none of the model's code.

    Each argument is the table of a job file that has its name, with these additions. A variable
    may be a frozen SciPy distribution. `model` may be a function, and so may its key "python".
    `method` and `system` may be just a name, and `correlation` is short for that key of
    `dependence`. Paths are relative to the working folder.
    """

    _restored = False

    @checked
    def __init__(
        self,
        variables: Mapping[str, Any],
        model: Function | Mapping[str, Any] | None = None,
        *,
        limit_states: Mapping[str, str] | None = None,
        correlation: Sequence[Sequence[Any]] | None = None,
        dependence: Mapping[str, Any] | None = None,
        system: str | Mapping[str, Any] | None = None,
        method: str | Mapping[str, Any] | None = None,
        run: Mapping[str, Any] | None = None,
        sweep: Mapping[str, Any] | None = None,
        design: Mapping[str, Any] | None = None,
        life: Mapping[str, Any] | None = None,
        observations: Sequence[Mapping[str, Any]] | None = None,
        report: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "job",
        seed: int | None = None,
    ) -> None:
        if correlation is not None and dependence is not None:
            raise InputError("give either correlation or dependence, not both.")
        _refuse_functions({"limit_states": limit_states, "variables": variables})
        if not (model is None or callable(model) or isinstance(model, Mapping | str)):
            raise InputError(f"model: {model!r:.60} is not a function, nor a table of its keys.")
        settings = dict(model) if isinstance(model, Mapping) else {"python": model}
        function = settings.pop("python") if callable(settings.get("python")) else None
        tables = {
            "name": name,
            "seed": seed,
            "variables": without_scipy(variables),
            "dependence": dependence if correlation is None else {"correlation": correlation},
            "model": settings,
            "limit_states": limit_states,
            "system": {"kind": system} if isinstance(system, str) else system,
            "method": {"name": method} if isinstance(method, str) else method,
            "run": run,
            "sweep": sweep,
            "design": design,
            "life": life,
            "observations": observations,
            "report": report,
            "units": units,
        }
        self._read(tables, DataFiles(Path.cwd()), None, function, function is not None)
        self.check()

    @classmethod
    @checked
    def load(cls, path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Self:
        """Read a job file. Each override changes one key, as in "method.batch=4"."""
        source = Path(path)
        if (source / "job.toml").is_file():
            source /= "job.toml"
        elif source.is_dir() or source.suffix == ".py":
            folder = source if source.is_dir() else source.parent
            found = ", ".join(map(str, sorted(folder.glob("*.toml"))[:5]))
            fix = f"Give one, such as {found}." if found else "`distrel example` has some to copy."
            raise InputError(
                f"{source}: this is not a job file, nor a folder with a job.toml. {fix}"
            )
        whole = Path(os.path.abspath(source))  # noqa: PTH100 - resolve() would follow a link
        name = (whole.parent.name if whole.stem == "job" else "") or whole.stem
        job = cls.__new__(cls)
        written = {"name": name, **read_toml(source)}
        job._read(overridden(written, overrides), DataFiles(whole.parent), source, None, False)
        job.check()
        job._refuse_stray_overrides(written)
        return job

    @classmethod
    def restore(
        cls, description: Json, overrides: Iterable[str] = (), function: Function | None = None
    ) -> Self:
        """The job that `describe` described. No file is read until `model` or `check` is used."""
        job = cls.__new__(cls)
        job._restored = True
        source = description["source"] and Path(description["source"])
        tables = overridden(description["tables"], overrides)
        files = DataFiles(Path(description["folder"]), description.get("data", {}))
        job._read(tables, files, source, function, description["callable"])
        return job

    def describe(self) -> Json:
        """Plain JSON data, in which the order of keys matters. A function is only noted."""
        return {
            "tables": copy.deepcopy(self._tables),
            "folder": str(self.folder),
            "source": self.source and str(self.folder / self.source.name),
            "callable": self._is_callable,
        } | ({"data": self._data} if self._data else {})

    def with_overrides(self, overrides: Iterable[str]) -> Self:
        job = copy.copy(self)
        vars(job).clear()
        job._restored = self._restored
        tables = overridden(self._tables, overrides)
        files = DataFiles(self.folder, self._data or None)
        job._read(tables, files, self.source, self._function, self._is_callable)
        job.check()
        job._refuse_stray_overrides(self._tables)
        return job

    def check(self) -> None:
        """Check what restoring leaves for later: the method's own keys and the model's files."""
        with about(self.source):
            refuse_unsuited(self.method.name, self.space, self.stochastic)
            refuse_misreadings(self._file.variables)
            if self.model.is_empty and not self.limit_states.expressions:
                raise InputError(
                    "nothing says what failure is. Add a [model] or [limit_states] table."
                )
            if isinstance(self.question, Life):
                check_life(self.question, self.method.name, self.limit_states, self.model)
            if asked := self._sweep_or_design:
                check_question(asked, self.method.name, self._bearing_on_failure())
        if (outputs := foreseen_outputs(self.model)) is not None:
            self.system(outputs)
        elif self.limit_states.expressions:
            self.system(self.needed_outputs)

    @property
    def file_name(self) -> str:
        """The name, made fit to be that of a file."""
        safe = re.sub(r'[\x00-\x1f\x7f-\x9f/\\:*?"<>|]+', "_", self.name).strip(". -")
        return safe.encode()[:200].decode(errors="ignore") or "job"

    @property
    def constants(self) -> Mapping[str, float]:
        return self.limit_states.constants

    @property
    def stochastic(self) -> bool:
        """Whether the model draws random numbers of its own."""
        return self._file.model.stochastic

    @property
    def needed_outputs(self) -> tuple[str, ...]:
        """The outputs that the expressions use."""
        return self.limit_states.needed_outputs

    @property
    def warnings(self) -> list[str]:
        """On what is allowed, but more often a slip."""
        return self.doubts + [
            f"variables.{name} has no effect: neither the model nor a limit state uses it. "
            "Check its spelling, and that it stands in the right table."
            for name in self._unused()
        ]

    @cached_property
    def method(self) -> MethodSettings:
        with about(self.source):
            return read_method(self._file.method, self.folder)

    @cached_property
    def model(self) -> Model:
        if self._is_callable and self._function is None:
            raise InputError(
                f"the model of '{self.name}' is a Python function, which a campaign does not "
                "store. Build the Job again and pass it to distrel.run with this campaign."
            )
        with about(self.source):
            return load_model(
                self._file.model,
                self.folder,
                self.space.all_inputs,
                self.constants,
                self.needed_outputs,
                self._function,
                self.limit_states.names,
                self.question.varied if self.question else (),
            )

    def system(self, output_names: Sequence[str]) -> System:
        with about(self.source):
            system = self.limit_states.system(output_names)
            check_targets(self.question, system.names)
        return system

    def allowed(self, x: Floats) -> Floats:
        """The points as a model may get them: a constant that is varied has a value of its own."""
        return self.question.allowed(x) if self.question else x

    def limit_values(self, x: Floats, outputs: Mapping[str, Floats]) -> Floats:
        """g, (points, limit states), in the order of `system(list(outputs))`."""
        return self.limit_states.values(x, outputs)

    def __repr__(self) -> str:
        return f"<Job {self.name!r} over {', '.join(self.space.inputs.names)}>"

    def _read(
        self,
        tables: Json,
        files: DataFiles,
        source: Path | None,
        function: Function | None,
        is_callable: bool,
    ) -> None:
        self.folder, self.source = files.folder, source
        self._function, self._is_callable = function, is_callable
        self._tables: Json = _plain(tables)
        with about(self.source):
            self._file = validate(JobFile, self._tables)
            self.space, self.limit_states, doubts = read_problem(self._file, files, self._restored)
            self.question = read_question(self._file, self.space, self.constants)
            """A sweep, a design or a life. The constants that it varies are columns of `space`."""
            if self.question:
                self.space = whole = self.question.whole
                fixed = {n: x for n, x in self.constants.items() if n not in whole.names}
                self.limit_states = replace(
                    self.limit_states, variables=whole.names, constants=fixed, fields=whole.fields
                )
            if isinstance(self.question, Life):
                observed = {each.key: each.formula for each in self.question.observations}
                self.limit_states = replace(self.limit_states, observed=observed)
        self.doubts = doubts
        """The warnings that bear on what Pf means, and so belong in every result."""
        self._data = files.used
        self.name, self.seed, self.run = self._file.name, self._file.seed, self._file.run

    @property
    def _sweep_or_design(self) -> Question | None:
        return self.question.design if isinstance(self.question, Life) else self.question

    def _bearing_on_failure(self) -> frozenset[str]:
        used = self.model.taken | self.limit_states.names
        used |= self.space.constants.keys() | set().union(*self.space.ancestors.values())
        return used.union(*(field.names + field.layout.constants for field in self.space.fields))

    def _unused(self) -> list[str]:
        formulas = asked.expressions if isinstance(asked := self._sweep_or_design, Design) else ()
        used = self._bearing_on_failure().union(*(formula.names for formula in formulas))
        if isinstance(self.question, Life) and self.question.time:  # Nothing need change with it.
            used |= {self.question.time}
        if self.space.derived:  # Their formulas have replaced them wherever they are written.
            tables = ("variables", "dependence", "limit_states", "design", "observations")
            used |= self.space.derived.keys() & _names_in([self._tables.get(key) for key in tables])
        return [name for name in self._file.variables if name not in used and name not in CONSTANTS]

    def _refuse_stray_overrides(self, before: Json) -> None:
        """A misspelt name would add a variable, and leave the one that was meant as it is."""
        known = before.get("variables") or self._file.variables
        for name in self._unused():
            if name not in known:
                raise InputError(
                    f"the override of variables.{name}: the job has no such variable."
                    + one_of(name, known)
                )


def _names_in(entry: object) -> set[str]:
    if isinstance(entry, dict | list):
        return set().union(*map(_names_in, entry.values() if isinstance(entry, dict) else entry))
    return names_written(entry) if isinstance(entry, str) else set()


def _refuse_functions(table: Mapping[str, Any], place: str = "") -> None:
    """A campaign stores no code, and the surrogate needs to see inside a limit state."""
    for key, value in table.items():
        items = value if isinstance(value, list | tuple) else [value]
        if isinstance(value, Mapping):
            _refuse_functions(value, f"{place}{key}.")
        elif any(inspect.isroutine(x) or isinstance(x, partial | np.ufunc) for x in items):
            raise InputError(
                f'{place}{key}: a limit state must be text, such as "3 - y", not a function. '
                "Anything that text cannot say goes into the model: with no limit_states, each "
                "of its outputs is one."
                if (place or key).startswith("limit_states")
                else f"{place}{key}: a function cannot be stored with a campaign. Write a "
                'parameter that depends on others as text, such as mean = "4 + 2 * sqrt(height)".'
            )


def _plain(value: Any) -> Any:
    """As strict JSON holds it. A key set to None counts as left out."""
    if hasattr(value, "columns") and hasattr(value, "__array__"):  # A data frame.
        value = {column: value[column] for column in value.columns}
    elif hasattr(value, "__array__") or isinstance(value, range):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
