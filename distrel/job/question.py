"""The tables that ask a question: `[sweep]`, `[design]`, `[life]` and `[[observations]]`."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError, about, one_of
from distrel.files.settings import parse_number, validate
from distrel.job.inputs.reach import check_reach
from distrel.job.tables import DesignTable, JobFile, LifeTable, ObservationTable, SweepRange
from distrel.problem import question as asked
from distrel.problem.formulas.expression import Expression
from distrel.problem.limit_states import LimitStates
from distrel.problem.question import Design, DesignVariable, Life, Observation, Question, Sweep
from distrel.problem.space import Space
from distrel.simulation.model import Model

MOST_POINTS, MOST_VARIED, MOST_PERIODS, MOST_OBSERVATIONS = 10_000, 20, 200, 100
_RAREST_TARGET = 1e-13
_MOST_TRIED = 64
"""Of the values of the constants, for whether they give distributions."""
_APART = "does not combine with [life] or [[observations]]."


def read_question(file: JobFile, space: Space, constants: Mapping[str, float]) -> Question | None:
    if file.life or file.observations:
        return _read_life(file, space, constants)
    if file.sweep is not None and file.design is not None:
        raise InputError(
            "a job asks one question: give [sweep] or [design], not both. A second job can "
            "build on the first one's simulations with method.reuse."
        )
    if file.sweep is not None:
        return _read_sweep(file.sweep, space, constants)
    return None if file.design is None else _read_design(file.design, space, constants)


def check_question(question: Question, method: str, used: Collection[str]) -> None:
    """`used` are the names that the model, the limit states and the distributions take."""
    table = "sweep" if isinstance(question, Sweep) else "design"
    able = ("auto", "mc", "subset") if isinstance(question, Sweep) else ("auto",)
    if method not in able:
        raise InputError(
            f"method.name: {method} cannot answer a [{table}]. Use {' or '.join(able)}, or remove "
            f"[{table}]."
        )
    if isinstance(question, Design):
        used = {*used, *(name for rule in question.expressions[1:] for name in rule.names)}
        _require_admissible(question)
    for name in question.names:
        if name not in used:
            raise InputError(
                f"{table}: {name} has no effect on failure: no model, limit state or distribution "
                f"uses it. Check its spelling there, or take it out of [{table}]."
            )
    _require_distributions(question, table)


def check_life(life: Life, method: str, states: LimitStates, model: Model) -> None:
    if method != "auto":
        raise InputError(f"method.name: {method} {_APART} Use auto.")
    if model.settings.stochastic:
        raise InputError(f"model.stochastic {_APART}")
    _require_distributions(life, "life")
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


def check_targets(question: Question | None, limit_states: Sequence[str]) -> None:
    for target in question.targets if isinstance(question, Design) else ():
        if target.limit_state is not None and target.limit_state not in limit_states:
            raise InputError(
                f"design: there is a target for '{target.limit_state}', which is not a limit "
                f"state.{one_of(target.limit_state, limit_states)}"
            )


def _read_sweep(table: Mapping[str, Any], space: Space, constants: Mapping[str, float]) -> Sweep:
    if not table:
        raise InputError("sweep: the table is empty. Add a constant, as in load = [0.8, 1, 1.2].")
    axes, varied = [], []
    for name, entry in table.items():
        axes.append(_read_values(f"sweep.{name}", entry, space, constants))
        varied.append(_catalogue(name, (*axes[-1], constants[name])))
    with about("sweep"):
        _require_few(math.prod(map(len, axes)))
    return Sweep(tuple(varied), constants, space, tuple(axes))


def _read_values(
    key: str, entry: object, space: Space, constants: Mapping[str, float]
) -> tuple[float, ...]:
    """The list or the range that a table gives the constant at the end of its `key`."""
    if isinstance(entry, dict):
        entry = validate(SweepRange, entry, key)
    with about(key):
        _require_constant(key.partition(".")[2], space, constants)
        return _spaced(entry) if isinstance(entry, SweepRange) else _listed(entry)


def _spaced(span: SweepRange) -> tuple[float, ...]:
    _require_few(span.count)
    if span.start == span.to or (span.log and min(span.start, span.to) <= 0):
        raise InputError("'from' and 'to' must differ, and with log = true both be positive.")
    values = (np.geomspace if span.log else np.linspace)(span.start, span.to, span.count)
    # So that the steps of 0.1 from 0.8 give 1.1, and not 1.1000000000000001.
    decimals = 13 - math.ceil(math.log10(np.abs(values).max()))
    return tuple(float(f"{x:.13g}") if span.log else round(x, decimals) for x in values.tolist())


def _listed(entry: object) -> tuple[float, ...]:
    with suppress(ValueError):
        if values := tuple(map(parse_number, entry if isinstance(entry, list) else [entry])):
            return tuple(dict.fromkeys(values))
    raise InputError(f"must be a list of numbers, such as [8, 10, 12], not {entry!r:.60}.")


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"{count:,} points are more than the limit of {MOST_POINTS:,}. Take fewer values."
        )


def _catalogue(name: str, values: Sequence[float]) -> DesignVariable:
    return DesignVariable(name, min(values), max(values), tuple(sorted(set(values))))


def _require_constant(name: str, space: Space, constants: Mapping[str, float]) -> None:
    if name in space.inputs.names:
        raise InputError(
            "this variable is random, and only a constant can be varied. Name a constant in one "
            f'of its parameters, as in mean = "{name}_mean", and vary that.'
        )
    if name in space.derived:
        raise InputError("this variable is a formula. Vary a constant that it uses.")
    if name not in constants:
        hint = one_of(name, constants) if constants else ""
        raise InputError(f"[variables] has no such constant, as in {name} = 1.{hint}")
    for field in space.fields:
        if name in field.layout.constants:
            raise InputError(
                f"this sets the correlation length of {field.name}, and each length has terms of "
                "its own. Run one campaign for each value."
            )


def _read_design(
    table: DesignTable, space: Space, constants: Mapping[str, float], has_target: bool = False
) -> Design:
    """It needs no target of its own if another table `has_target`."""
    varied = []
    for key, entries in (("bounds", table.bounds), ("choices", table.choices)):
        for name, entry in entries.items():
            with about(f"design.{key}.{name}"):
                _require_constant(name, space, constants)
                if key == "choices" and name in table.bounds:
                    raise InputError("this constant has bounds too. Give only one of the two.")
                varied.append(
                    _bounded(name, entry) if key == "bounds" else _catalogue(name, _listed(entry))
                )
    if not 0 < len(varied) <= MOST_VARIED:
        raise InputError(
            f"design: bounds and choices name {len(varied)} constants, and must name from 1 to "
            f"{MOST_VARIED}, as in bounds = {{ width = [80, 400] }}."
        )
    texts = {"minimize": table.minimize}
    texts |= {f"constraints[{i}]": text for i, text in enumerate(table.constraints)}
    for key, text in texts.items():
        with about(f"design.{key}"):
            _check_formula(text, [each.name for each in varied], space, constants)
    if not (targets := _read_targets(table)) and not has_target:
        raise InputError("design: there is no target. Add one, such as beta = 3.8 or pf = 1e-4.")
    return Design(tuple(varied), constants, space, table.minimize, table.constraints, targets)


def _bounded(name: str, entry: object) -> DesignVariable:
    with suppress(ValueError):
        low, high = map(parse_number, entry if isinstance(entry, list) else ())
        if low < high:
            return DesignVariable(name, low, high)
    raise InputError(
        f"must be two finite numbers, the lower first, such as [80, 400], not {entry!r:.60}."
    )


def _check_formula(
    text: str, varied: Sequence[str], space: Space, constants: Mapping[str, float]
) -> None:
    if any(sign in text for sign in "<>=≤≥") and "where" not in text.lower():
        raise InputError(
            f'{text!r:.80} is a comparison. Write what must be zero or more: "b - h" for h <= b.'
        )
    names = Expression(space.substitutions.apply(text)).names
    for name in names:
        if name in space.inputs.names:
            raise InputError(f"{name} is random. Use constants only, such as that of its mean.")
        if name not in constants:
            raise InputError(f"'{name}' is not a constant of [variables].{one_of(name, constants)}")
    if not set(names) & set(varied):
        raise InputError(f"this is the same for every design. Use one of: {', '.join(varied)}.")


def _read_targets(table: DesignTable) -> tuple[asked.ReliabilityTarget, ...]:
    targets: dict[str | None, asked.ReliabilityTarget] = {}
    for key, entry in (("beta", table.beta), ("pf", table.pf)):
        given = entry if isinstance(entry, dict) else {} if entry is None else {None: entry}
        for name, value in given.items():
            with about(f"design.{key}" + (f".{name}" if name else "")):
                if name in targets:
                    raise InputError("beta gives this target too. Keep one of the two.")
                targets[name] = asked.ReliabilityTarget(name, _read_probability(key, value))
    return tuple(targets.values())


def _read_probability(key: str, value: object) -> float:
    with suppress(ValueError):
        number = parse_number(value)
        pf = number if key == "pf" else 0.5 * math.erfc(number / math.sqrt(2))
        if _RAREST_TARGET <= pf < 0.5:
            return pf
    strictest = -NormalDist().inv_cdf(_RAREST_TARGET)
    ends = f"{_RAREST_TARGET:g} and 0.5" if key == "pf" else f"0 and {strictest:.1f}"
    raise InputError(f"must be a number between {ends}, not {value!r:.60}.")


def _require_admissible(design: Design) -> None:
    if np.isnan(design.usual[:, 0]).all():
        raise InputError("design.minimize: this is not a number within the bounds. Correct it.")
    if (design.usual[:, 1:] >= 0).all(axis=1).any():
        return

    def breach(values: Floats) -> Floats:
        slack = design.slack(design.nearest(values.T))
        return np.asarray(np.sum(np.minimum(slack, 0.0) ** 2, axis=1))

    bounds = [(each.low, each.high) for each in design.varied]
    found = scipy.optimize.differential_evolution(
        breach, bounds, rng=0, vectorized=True, updating="deferred", polish=False, atol=1e-12
    )
    if found.fun > 1e-8:
        raise InputError(
            "design.constraints: no design within the bounds and choices meets them all. Each must "
            "be zero or more: check their signs."
        )


def _require_distributions(question: Question, table: str) -> None:
    """At the corners of the range of the constants, and at the listed values."""
    varied = [each for each in question.varied if each.name in question.space.all_constants]
    axes = [each.values or (each.low, each.high) for each in varied]
    if math.prod(map(len, axes)) > _MOST_TRIED:
        axes = [(each.low, each.high) for each in varied]
    cases = list(product(*axes)) if 2 ** len(axes) <= _MOST_TRIED else list(zip(*axes, strict=True))
    for values in cases if varied else ():
        at = {each.name: value for each, value in zip(varied, values, strict=True)}
        with about(f"{table}: at {', '.join(f'{name} = {x:g}' for name, x in at.items())}"):
            check_reach(question.space.with_constants(at))


def _read_life(file: JobFile, space: Space, constants: Mapping[str, float]) -> Life:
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
            target = _read_probability(key, getattr(table, key))
    with about("life.renewed"):
        renewed = _renewed(table.renewed, space)
    entries = {f"observations[{i}]": entry for i, entry in enumerate(file.observations)}
    seen = tuple(_observation(*pair, space, constants, time) for pair in entries.items())
    written = {n: x for n, x in constants.items() if n == time or any(n in o.at for o in seen)}
    for name in written.keys() & {name for copula in space.copulas for name in copula.names}:
        raise InputError(f"dependence.copulas: a parameter that follows {name} {_APART}")
    periods = tuple(written | ({time: end} if time else {}) for end in ends)
    states = [*periods, *(written | dict(each.at) for each in seen)]
    varied = tuple(_catalogue(name, [at[name] for at in states]) for name in written)
    life = Life(varied, constants, space, time, periods, survived, renewed, target, seen, None)
    return _with_design(life, file.design) if file.design else life


def _with_design(life: Life, table: DesignTable) -> Life:
    if life.observations or life.survived:
        raise InputError("[design] does not combine with [[observations]] or life.survived.")
    design = _read_design(table, life.space, life.constants, bool(life.target))
    if life.time in design.names:
        raise InputError(f"design: {life.time} is the time of [life], and cannot be sought.")
    if any(target.limit_state for target in design.targets):
        raise InputError(f"design: a target for one limit state {_APART} Give one number.")
    first = design.named(design.nearest(design.written))
    periods = tuple(first | dict(at) for at in life.periods)
    return replace(life, varied=design.varied + life.varied, periods=periods, design=design)


def _periods(
    table: LifeTable, space: Space, constants: Mapping[str, float]
) -> tuple[str, tuple[float, ...]]:
    others = table.model_extra or {}
    for name in (name for name in others if len(others) > 1 and name not in constants):
        raise InputError(f"life.{name}: unknown key.{one_of(name, LifeTable.model_fields)}")
    if len(others) != 1:
        raise InputError("life: name one constant as the time, as in t = [10, 20, 30].")
    ((time, entry),) = others.items()
    ends = _read_values(f"life.{time}", entry, space, constants)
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
