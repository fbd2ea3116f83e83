"""The tables of a job that state the problem: variables, dependence, limit states and system."""

from distrel.errors import InputError
from distrel.files.quantities import parse_number
from distrel.files.settings import about
from distrel.files.text import one_of
from distrel.job.tables import MOST_VARIABLES, JobFile
from distrel.job.variables import read_marginal
from distrel.problem.expression import Expression
from distrel.problem.limit_states import LimitStates
from distrel.problem.marginal import Marginal
from distrel.problem.nataf import Correlation
from distrel.problem.space import Space


def read_problem(file: JobFile) -> tuple[Space, LimitStates]:
    marginals, constants = _read_variables(file)
    with about("dependence.correlation"):
        space = Space(marginals, _read_correlation(file, list(marginals)))
    expressions = {}
    for name, text in file.limit_states.items():
        with about(f"limit_states.{name}"):
            expressions[name] = Expression(text)
    arrangement = file.system.cut_sets or file.system.kind or "series"
    return space, LimitStates(expressions, arrangement, space.names, constants)


def _read_variables(file: JobFile) -> tuple[dict[str, Marginal], dict[str, float]]:
    tables = {name: entry for name, entry in file.variables.items() if isinstance(entry, dict)}
    if len(tables) > MOST_VARIABLES:
        raise InputError(
            f"variables: {len(tables)} are more than the limit of {MOST_VARIABLES}. "
            "Make the least important ones constants."
        )
    marginals, constants = {}, {}
    for name, entry in file.variables.items():
        if not name or name != name.strip():
            raise InputError(f"variables: the name {name!r} is empty or has blanks around it.")
        with about(f"variables.{name}"):
            if name in tables:
                marginals[name] = read_marginal(entry)
            else:
                constants[name] = _read_constant(entry)
    if not marginals:
        raise InputError(
            "variables: none is random. Add one, such as "
            'load = { distribution = "normal", mean = 10, std = 1 }.'
        )
    return marginals, constants


def _read_constant(entry: object) -> float:
    try:
        return parse_number(entry)
    except ValueError:
        raise InputError(
            'must be a finite number, or a table such as { distribution = "normal", mean = 10, '
            f"std = 1 }}, not {entry!r:.60}."
        ) from None


def _read_correlation(file: JobFile, names: list[str]) -> list[Correlation]:
    pairs: dict[frozenset[str], Correlation] = {}
    for first, second, pearson in file.dependence.correlation:
        for name in (first, second):
            if name not in names:
                raise InputError(f"'{name}' is not a random variable.{one_of(name, names)}")
        if first == second:
            raise InputError(f"{first} is paired with itself. Remove that entry.")
        if not -1 < pearson < 1:
            raise InputError(
                f"that of {first} and {second} must lie strictly between -1 and 1, not "
                f"{pearson:g}. If one follows from the other, compute it in the model."
            )
        if pairs.setdefault(frozenset((first, second)), (first, second, pearson))[2] != pearson:
            raise InputError(f"{first} and {second} have two different values. Keep one.")
    return list(pairs.values())
