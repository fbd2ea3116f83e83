"""The tables of a job that state the problem: variables, dependence, limit states and system."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from distrel.errors import InputError
from distrel.files.quantities import parse_number
from distrel.files.settings import about
from distrel.files.text import did_you_mean
from distrel.job.inputs.columns import DataFiles
from distrel.job.inputs.dependence import read_copula, read_correlation, refusals
from distrel.job.inputs.fields import read_layout
from distrel.job.inputs.reach import check_reach
from distrel.job.inputs.scipy_traps import misread_ends
from distrel.job.inputs.variables import (
    Entry,
    check_usable,
    read_labels,
    read_variable,
    require_known,
)
from distrel.job.tables import MOST_VARIABLES, JobFile
from distrel.problem.distributions.ancestry import ancestors
from distrel.problem.distributions.conditional import Formula
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.distributions.stored import Variable
from distrel.problem.fields.field import Field
from distrel.problem.formulas.expression import Expression
from distrel.problem.formulas.substitutions import Substitutions, names_written
from distrel.problem.limit_states import LimitStates
from distrel.problem.space import Space

LEAST_VARIANCE = 0.8
"""A field whose leading terms keep less is warned of."""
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
    entries, constants, substitutions = _read_variables(file, files)
    fields = {}
    for name, entry in entries.items():
        with about(f"variables.{name}"):
            if entry.layout is not None:
                fields[name] = _read_field(name, entry, files, constants, file, substitutions)
            _check_names(fields.get(name) or entry.variable, entries, constants)
    for name, rule in substitutions.derived.items():
        with about(f"variables.{name}"):
            _check_derived(rule, file)
    space = _space(file, entries, fields, constants, substitutions, restored)
    doubts = [f"variables.{name}: {text}" for name, e in entries.items() for text in e.doubts]
    for name, entry in entries.items():
        law = entry.variable
        if isinstance(law, Formula) and name not in fields:
            law = law.at(space.constants | space.medians)
        if isinstance(law, Marginal) and (doubt := misread_ends(law)):
            doubts.append(f"variables.{name}: {doubt}")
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


def _read_variables(
    file: JobFile, files: DataFiles
) -> tuple[dict[str, Entry], dict[str, float], Substitutions]:
    tables, constants, formulas, labels = {}, {}, {}, {}
    for name, entry in file.variables.items():
        if not name or name != name.strip():
            raise InputError(f"variables: the name {name!r} is empty or has blanks around it.")
        with about(f"variables.{name}"):
            if isinstance(entry, dict):
                tables[name], labels[name] = entry, read_labels(entry)
            elif isinstance(value := _number_or_formula(entry, file.variables), str):
                formulas[name] = value
            else:
                constants[name] = value
        _require_few(len(tables))
    if not tables:
        raise InputError(
            "variables: none is random. Add one, such as "
            'load = { distribution = "normal", mean = 10, std = 1 }.'
        )
    substitutions = Substitutions(formulas, {n: values for n, values in labels.items() if values})
    _ = substitutions.derived  # So that a fault in one is not laid to a variable that uses it.
    entries = {}
    for name, table in tables.items():
        with about(f"variables.{name}"):
            entries[name] = read_variable(table, files, substitutions)
    return entries, constants, substitutions


def _number_or_formula(entry: object, names: Collection[str]) -> float | str:
    with suppress(ValueError):
        return parse_number(entry)
    if isinstance(entry, str) and (_FORMULA.match(entry) or entry.strip() in names):
        return entry
    raise InputError(
        'must be a finite number, a formula such as "2 * width", or a table such as '
        f'{{ distribution = "normal", mean = 10, std = 1 }}, not {entry!r:.60}.'
    )


def _check_derived(rule: Expression, file: JobFile) -> None:
    for name in rule.names:
        if name not in file.variables:
            hint = did_you_mean(name, file.variables) or (
                " Add it to [variables]. A formula of the model's outputs goes in [limit_states]."
            )
            raise InputError(f"the formula uses '{name}', which is not a variable.{hint}")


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
        if own and isinstance(law := variables[name], Formula):
            _require_short_table(name, law)


def _require_short_table(name: str, law: Formula) -> None:
    values = law.parameters.get("values")
    if isinstance(values, tuple) and len(values) > MOST_CONDITIONAL_VALUES:
        raise InputError(
            f"variables.{name}: {len(values):,} values are more than the limit of "
            f"{MOST_CONDITIONAL_VALUES} for a table that uses other variables. Merge some."
        )


def _read_field(
    name: str,
    entry: Entry,
    files: DataFiles,
    constants: dict[str, float],
    file: JobFile,
    substitutions: Substitutions,
) -> Field:
    table = entry.layout
    if isinstance(table, dict) and "length" in table:
        table = table | {"length": substitutions.apply(table["length"])}
    layout, doubts = read_layout(table, files, constants)
    field = Field.of(name, entry.variable, layout)
    law = entry.variable
    used = {*law.names, *names_written(law.written)} if isinstance(law, Formula) else set()
    for clash in sorted(file.variables.keys() & {*field.terms, *(used & {*layout.coordinates})}):
        raise InputError(f"'{clash}' is both a variable and a part of this field. Rename it.")
    if field.kept < LEAST_VARIANCE:
        doubts.append(
            f"the field's {field.leading} leading terms keep only {field.kept:.0%} of its "
            "variance, so Pf may be far off if failure depends on its fine detail. Give it more, "
            f"as in terms = {min(3 * field.leading, 900)}, remainder = true."
        )
    entry.doubts += doubts
    return field


def _check_names(
    variable: Variable | Field, entries: Mapping[str, Entry], constants: Mapping[str, float]
) -> None:
    if isinstance(variable, Marginal):
        return
    require_known(variable.names, [*constants, *entries], "a constant or a variable")
    for name in variable.names:
        if name in entries and entries[name].layout is not None:
            raise InputError(f"a parameter uses the field {name}. It may use only single numbers.")


def _space(
    file: JobFile,
    entries: Mapping[str, Entry],
    fields: Mapping[str, Field],
    constants: Mapping[str, float],
    substitutions: Substitutions,
    restored: bool,
) -> Space:
    variables: dict[str, Variable] = {}
    parents = {}
    for name, entry in entries.items():
        if name in fields:
            variables |= dict.fromkeys(fields[name].terms, Marginal())
        else:
            variables[name] = variable = entry.variable
            used = variable.names if isinstance(variable, Formula) else ()
            parents[name] = [other for other in used if other in entries]
    _require_few(len(variables))
    lineage = ancestors(parents)
    if not restored:
        _require_affordable(variables, {name: parents[name] for name in lineage})
    unpaired = refusals(fields, substitutions)
    with about("dependence.correlation"):
        correlation = read_correlation(file.dependence.correlation, lineage, unpaired)
    copulas = []
    for i, table in enumerate(file.dependence.copulas):
        with about(f"dependence.copulas[{i}]"):
            copulas.append(read_copula(table, lineage, unpaired, constants, substitutions))
    for name, entry in entries.items():
        if isinstance(entry.variable, Marginal):
            with about(f"variables.{name}"):
                check_usable(entry.variable)
    return Space(
        variables,
        correlation,
        copulas=copulas,
        fields=list(fields.values()),
        constants=constants,
        characteristic={n: e.characteristic for n, e in entries.items() if e.characteristic},
        fits={name: entry.fit for name, entry in entries.items() if entry.fit},
        substitutions=substitutions,
    )
