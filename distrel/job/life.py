"""The tables `[life]` and `[[observations]]`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distrel.errors import InputError
from distrel.files.quantities import parse_number
from distrel.files.settings import about
from distrel.files.text import one_of
from distrel.job import question
from distrel.job.tables import DesignTable, JobFile, LifeTable, ObservationTable
from distrel.problem.formulas.expression import Expression
from distrel.problem.limit_states import LimitStates
from distrel.problem.question import Life, Observation
from distrel.problem.space import Space
from distrel.simulation.model import Model

MOST_PERIODS, MOST_OBSERVATIONS = 200, 100
_APART = "does not combine with [life] or [[observations]]."


def read_life(file: JobFile, space: Space, constants: Mapping[str, float]) -> Life:
    if file.sweep is not None:
        raise InputError(f"[sweep] {_APART} Ask it in a second job, with method.reuse.")
    if len(file.observations) > MOST_OBSERVATIONS:
        raise InputError(f"observations: give at most {MOST_OBSERVATIONS}. Average repeated ones.")
    table = file.life or LifeTable()
    time, ends = _periods(table, space, constants) if file.life else (None, (0.0,))
    if (survived := sum(end <= table.survived for end in ends)) == len(ends):
        raise InputError(f"life.survived: no period is left after it. Extend life.{time}.")
    target = None
    for key in table.model_fields_set & {"beta", "pf"}:
        if target:
            raise InputError("life: beta and pf both give the target. Keep one of the two.")
        with about(f"life.{key}"):
            target = question.read_probability(key, getattr(table, key))
    with about("life.renewed"):
        renewed = _renewed(table.renewed, space)
    entries = {f"observations[{i}]": entry for i, entry in enumerate(file.observations)}
    seen = tuple(_observation(*pair, space, constants, time) for pair in entries.items())
    written = {n: x for n, x in constants.items() if n == time or any(n in o.at for o in seen)}
    for name in written.keys() & {name for copula in space.copulas for name in copula.names}:
        raise InputError(f"dependence.copulas: a parameter that follows {name} {_APART}")
    periods = tuple(written | ({time: end} if time else {}) for end in ends)
    states = [*periods, *(written | dict(each.at) for each in seen)]
    dials = tuple(question.catalogue(name, [at[name] for at in states]) for name in written)
    life = Life(dials, constants, space, time, periods, survived, renewed, target, seen, None)
    return _with_design(life, file.design) if file.design else life


def check_life(life: Life, method: str, states: LimitStates, model: Model) -> None:
    if method != "auto":
        raise InputError(f"method.name: {method} {_APART} Use auto.")
    if model.settings.stochastic:
        raise InputError(f"model.stochastic {_APART}")
    question.require_distributions(life, "life")
    for name in () if states.expressions else states.needed_outputs:
        raise InputError(f"observations: '{name}' is no variable. Outputs need [limit_states].")
    laws = dict(zip(life.space.names, life.space.marginals, strict=True))
    for each in life.observations:
        for name in sorted(each.at.keys() & model.taken & laws.keys()):
            z = np.clip(laws[name].to_standard(each.at[name]), -12.0, 12.0)
            if not np.isclose(laws[name].to_physical(z), each.at[name]):
                raise InputError(
                    f"{each.key}.at.{name}: the model runs only at values that {name} can take. "
                    "Let it add a constant, such as test_load = 0, and set that here."
                )


def _with_design(life: Life, table: DesignTable) -> Life:
    if life.observations or life.survived:
        raise InputError("[design] does not combine with [[observations]] or life.survived.")
    design = question.read_design(table, life.space, life.constants, bool(life.target))
    if life.time in design.names:
        raise InputError(f"design: {life.time} is the time of [life], and cannot be sought.")
    if any(target.limit_state for target in design.targets):
        raise InputError(f"design: a target for one limit state {_APART} Give one number.")
    first = design.named(design.nearest(design.written))
    periods = tuple(first | dict(at) for at in life.periods)
    return replace(life, dials=design.dials + life.dials, periods=periods, design=design)


def _periods(
    table: LifeTable, space: Space, constants: Mapping[str, float]
) -> tuple[str, tuple[float, ...]]:
    others = table.model_extra or {}
    for name in (name for name in others if len(others) > 1 and name not in constants):
        raise InputError(f"life.{name}: unknown key.{one_of(name, LifeTable.model_fields)}")
    if len(others) != 1:
        raise InputError("life: name one constant as the time, as in t = [10, 20, 30].")
    ((time, entry),) = others.items()
    ends = question.read_values(f"life.{time}", entry, space, constants)
    if len(ends) > MOST_PERIODS or list(ends) != sorted(ends):
        raise InputError(f"life.{time}: give the ends of at most {MOST_PERIODS} periods, rising.")
    return time, ends


def _renewed(names: tuple[str, ...], space: Space) -> tuple[str, ...]:
    columns = {n: (n,) for n in space.inputs.names} | {f.name: f.terms for f in space.fields}
    for name in (name for name in names if name not in columns):
        raise InputError(f"'{name}' is not a variable with a distribution.{one_of(name, columns)}")
    renewed = {column for name in names for column in columns[name]}
    ties = [*space.ancestors.items(), *((field.name, field.names) for field in space.fields)]
    ties += [(name, copula.variables) for copula in space.copulas for name in copula.variables]
    for name, others in ties:
        if name not in names and (tied := sorted(renewed.intersection(others))):
            raise InputError(f"a parameter or a copula ties {name} to {tied[0]}. Renew both.")
    return tuple(name for name in space.names if name in renewed)


def _observation(
    key: str, table: ObservationTable, space: Space, known: Mapping[str, float], time: str | None
) -> Observation:
    if time and time not in table.at:
        raise InputError(f"{key}: say when it was made, as in at = {{ {time} = 20 }}.")
    at, names = {}, [*known, *(name for name in space.inputs.names if name in space.names)]
    for name, x in table.at.items():
        if name not in names:
            raise InputError(f"{key}.at: '{name}' is no single variable.{one_of(name, names)}")
        number = space.inputs.column(name, [x])[0] if name in space.labels else x
        try:
            at[name] = parse_number(number)
        except ValueError:
            raise InputError(f"{key}.at.{name}: {x!r:.60} is not one of its values.") from None
    with about(key):
        formula = Expression(space.substitutions.apply(table.measured or table.holds or ""))
    return Observation(key, formula, at, table.value or 0.0, table.std or 0.0)
