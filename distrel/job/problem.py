"""The tables of a job that state the problem: variables, dependence, limit states and system."""

from collections.abc import Mapping

from distrel.errors import InputError
from distrel.files.quantities import parse_number
from distrel.files.settings import about
from distrel.job.columns import DataFiles
from distrel.job.dependence import read_copula, read_correlation
from distrel.job.fields import read_layout
from distrel.job.reach import check_reach
from distrel.job.tables import MOST_VARIABLES, JobFile
from distrel.job.variables import Entry, check_usable, read_variable, require_known
from distrel.problem.distributions.ancestry import ancestors
from distrel.problem.distributions.conditional import Formula
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.distributions.stored import Variable
from distrel.problem.fields.field import Field
from distrel.problem.formulas.expression import Expression
from distrel.problem.limit_states import LimitStates
from distrel.problem.space import Space

LEAST_VARIANCE = 0.8
"""A field whose leading terms keep less is warned of."""


def read_problem(file: JobFile, files: DataFiles) -> tuple[Space, LimitStates, list[str]]:
    """With the warnings that belong in every result."""
    entries, constants = _read_variables(file, files)
    fields = {}
    for name, entry in entries.items():
        with about(f"variables.{name}"):
            if entry.layout is not None:
                fields[name] = _read_field(name, entry, files, constants, file)
            _check_names(fields.get(name) or entry.variable, entries, constants)
    space = _space(file, entries, fields, constants)
    doubts = [f"variables.{name}: {text}" for name, e in entries.items() for text in e.doubts]
    doubts += check_reach(space)
    expressions = {}
    for name, text in file.limit_states.items():
        with about(f"limit_states.{name}"):
            expressions[name] = Expression(text)
    arrangement = file.system.cut_sets or file.system.kind or "series"
    return (
        space,
        LimitStates(expressions, arrangement, space.names, constants, space.fields),
        doubts,
    )


def _read_variables(file: JobFile, files: DataFiles) -> tuple[dict[str, Entry], dict[str, float]]:
    entries, constants = {}, {}
    for name, entry in file.variables.items():
        if not name or name != name.strip():
            raise InputError(f"variables: the name {name!r} is empty or has blanks around it.")
        with about(f"variables.{name}"):
            if isinstance(entry, dict):
                entries[name] = read_variable(entry, files)
            else:
                constants[name] = _read_constant(entry)
        _require_few(len(entries))
    if not entries:
        raise InputError(
            "variables: none is random. Add one, such as "
            'load = { distribution = "normal", mean = 10, std = 1 }.'
        )
    return entries, constants


def _read_constant(entry: object) -> float:
    try:
        return parse_number(entry)
    except ValueError:
        raise InputError(
            'must be a finite number, or a table such as { distribution = "normal", mean = 10, '
            f"std = 1 }}, not {entry!r:.60}."
        ) from None


def _require_few(count: int) -> None:
    if count > MOST_VARIABLES:
        raise InputError(
            f"variables: {count} are more than the limit of {MOST_VARIABLES}. Make the least "
            "important ones constants, or give a field fewer terms."
        )


def _read_field(
    name: str, entry: Entry, files: DataFiles, constants: dict[str, float], file: JobFile
) -> Field:
    layout, doubts = read_layout(entry.layout, files, constants)
    field = Field.of(name, entry.variable, layout)
    used = entry.variable.names if isinstance(entry.variable, Formula) else ()
    for clash in sorted(file.variables.keys() & {*field.terms, *({*used} & {*layout.coordinates})}):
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
    with about("dependence.correlation"):
        correlation = read_correlation(file.dependence.correlation, lineage, fields)
    copulas = []
    for i, table in enumerate(file.dependence.copulas):
        with about(f"dependence.copulas[{i}]"):
            copulas.append(read_copula(table, lineage, fields, constants))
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
    )
