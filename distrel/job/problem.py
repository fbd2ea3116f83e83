"""The tables of a job that state the problem: variables, dependence, limit states and system."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from distrel.arrays import Json
from distrel.errors import InputError, about, did_you_mean
from distrel.files.settings import parse_number
from distrel.job.inputs.columns import DataFiles
from distrel.job.inputs.dependence import read_dependence
from distrel.job.inputs.reach import check_reach
from distrel.job.inputs.scipy_laws import misread_ends
from distrel.job.inputs.variables import Entry, Scope, read_labels, read_variable, require_known
from distrel.job.tables import MOST_VARIABLES, JobFile
from distrel.problem.distributions.ancestry import ancestors
from distrel.problem.distributions.conditional import Formula, Variable
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.fields.field import Field
from distrel.problem.formulas.expression import Expression
from distrel.problem.formulas.substitutions import Substitutions, names_written
from distrel.problem.limit_states import LimitStates
from distrel.problem.space import Space

_FORMULA = re.compile(r"(?![-+]inf$).*[-+*/^(−–×·]", re.DOTALL)
"""A text with an operator. "12 mm" and "1,5" are slips in numbers instead."""
MOST_CONDITIONAL_VALUES = 256
"""Each sample has a table of its own then."""
LONGEST_CHAIN = 100
"""The work of finding the overall distributions grows with the square of a chain's length."""


def read_problem(
    file: JobFile, files: DataFiles, restored: bool
) -> tuple[Space, LimitStates, list[str]]:
    """With the warnings that belong in every result.

    A `restored` job may be older than a limit on its size, and its campaign must still open.
    """
    scope, entries = _scope(file.variables, files), {}
    constants, substitutions = scope.constants, scope.substitutions
    for name in (name for name, table in file.variables.items() if isinstance(table, dict)):
        with about(f"variables.{name}"):
            entries[name] = read_variable(name, file.variables[name], scope)
    space = _space(file, entries, scope, restored)
    doubts = [
        f"variables.{name}: {doubt}"
        for name, entry in entries.items()
        for doubt in (*entry.doubts, misread_ends(space.typical.get(name, entry.variable)))
        if doubt
    ]
    doubts += check_reach(space)
    expressions = {}
    for name, text in file.limit_states.items():
        with about(f"limit_states.{name}"):
            expressions[name] = Expression(substitutions.apply(text))
    arrangement = file.system.cut_sets or file.system.kind or "series"
    written = {key: names_written(text) for key, text in file.limit_states.items()}
    derived = {name: [key for key in written if name in written[key]] for name in space.derived}
    states = LimitStates(expressions, arrangement, space.names, constants, space.fields, derived)
    return space, states, doubts


def _scope(variables: Json, files: DataFiles) -> Scope:
    """Sorts the variables into constants, formulas and those with a distribution."""
    constants, formulas, labels = {}, {}, {}
    for name, entry in variables.items():
        if not name or name != name.strip():
            raise InputError(f"variables: the name {name!r} is empty or has blanks around it.")
        with about(f"variables.{name}"):
            if isinstance(entry, dict):
                labels[name] = read_labels(entry)
            elif isinstance(value := _number_or_formula(entry, variables), str):
                formulas[name] = value
            else:
                constants[name] = value
        _require_few(len(labels))
    if not labels:
        raise InputError(
            "variables: none is random. Add one, such as "
            'load = { distribution = "normal", mean = 10, std = 1 }.'
        )
    substitutions = Substitutions(formulas, {n: values for n, values in labels.items() if values})
    for name, rule in substitutions.derived.items():
        for used in (used for used in rule.names if used not in variables):
            hint = did_you_mean(used, variables) or (
                " Add it to [variables]. A formula of the model's outputs goes in [limit_states]."
            )
            raise InputError(
                f"variables.{name}: the formula uses '{used}', which is not a variable.{hint}"
            )
    return Scope(variables, constants, substitutions, files)


def _number_or_formula(entry: object, names: Collection[str]) -> float | str:
    with suppress(ValueError):
        return parse_number(entry)
    if isinstance(entry, str) and (_FORMULA.match(entry) or entry.strip() in names):
        return entry
    raise InputError(
        'must be a finite number, a formula such as "2 * width", or a table such as '
        f'{{ distribution = "normal", mean = 10, std = 1 }}, not {entry!r:.60}.'
    )


def _require_few(count: int) -> None:
    if count > MOST_VARIABLES:
        raise InputError(
            f"variables: {count} are more than the limit of {MOST_VARIABLES}. Make the least "
            "important ones constants, or give a field fewer terms."
        )


def _require_affordable(variables: Mapping[str, Variable], parents: dict[str, list[str]]) -> None:
    """In `parents`, each variable comes after its own."""
    links: dict[str, int] = {}
    for name, own in parents.items():
        links[name] = max((links[parent] + 1 for parent in own), default=0)
        if links[name] > LONGEST_CHAIN:
            raise InputError(
                f"variables.{name}: it ends a chain of more than {LONGEST_CHAIN} variables "
                "whose parameters each use the one before. Use a field, or give the steps as "
                "variables and add them up in the model."
            )
        law = variables[name]
        values = law.parameters.get("values") if own and isinstance(law, Formula) else None
        if isinstance(values, tuple) and len(values) > MOST_CONDITIONAL_VALUES:
            raise InputError(
                f"variables.{name}: {len(values):,} values are more than the limit of "
                f"{MOST_CONDITIONAL_VALUES} for a table that uses other variables. Merge some."
            )


def _space(file: JobFile, entries: dict[str, Entry], scope: Scope, restored: bool) -> Space:
    fields = {name: entry.field for name, entry in entries.items() if entry.field}
    variables: dict[str, Variable] = {}
    parents, known = {}, {**scope.constants, **entries}
    for name, entry in entries.items():
        user = entry.field or entry.variable
        used = () if isinstance(user, Marginal) else user.names
        with about(f"variables.{name}"):
            require_known(used, known, "a constant or a variable")
            for f in sorted(fields.keys() & used):
                raise InputError(f"a parameter uses the field {f}. It may use only single numbers.")
        if isinstance(user, Field):
            variables |= dict.fromkeys(user.terms, Marginal())
        else:
            variables[name], parents[name] = user, [other for other in used if other in entries]
    _require_few(len(variables))
    lineage = ancestors(parents)
    if not restored:
        _require_affordable(variables, {name: parents[name] for name in lineage})
    correlation, copulas = read_dependence(file.dependence, lineage, scope)
    return Space(
        variables,
        correlation,
        copulas=copulas,
        fields=tuple(fields.values()),
        constants=dict(scope.constants),
        characteristic={n: e.characteristic for n, e in entries.items() if e.characteristic},
        fits={name: entry.fit for name, entry in entries.items() if entry.fit},
        substitutions=scope.substitutions,
    )
