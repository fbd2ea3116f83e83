"""The table `[dependence]`: correlations and copulas."""

from collections.abc import Collection, Mapping, Sequence

from distrel.arrays import Json
from distrel.errors import InputError, about, one_of
from distrel.job.inputs.spelling import folded
from distrel.job.inputs.variables import Scope, read_term, require_known
from distrel.job.tables import DependenceTable
from distrel.problem.dependence.copulas import COPULAS, ELLIPTICAL, MIRRORED, ONE_SIDED, Copula
from distrel.problem.dependence.transform import Correlation

_FAMILIES = {"normal": "gaussian", "gauss": "gaussian", "t": "student", "studentt": "student"}
_KEYS = {"nu": "df", "dof": "df", "degreesoffreedom": "df", "kendalltau": "tau"}
_MOST_JOINED = 20

Parents = Mapping[str, Collection[str]]
"""Each random variable that is no field -> the variables on which its parameters depend."""


def read_dependence(
    table: DependenceTable, parents: Parents, scope: Scope
) -> tuple[list[Correlation], list[Copula]]:
    with about("dependence.correlation"):
        correlation = _correlation(table.correlation, parents, scope)
    copulas = []
    for i, entries in enumerate(table.copulas):
        with about(f"dependence.copulas[{i}]"):
            copulas.append(_copula(entries, parents, scope))
    return correlation, copulas


def _correlation(given: Sequence[Correlation], parents: Parents, scope: Scope) -> list[Correlation]:
    pairs: dict[frozenset[str], Correlation] = {}
    for first, second, pearson in given:
        _check_members((first, second), parents, scope)
        for name in (first, second):
            if parents[name]:
                raise InputError(
                    f"the distribution of {name} changes with {min(parents[name])}, so no Pearson "
                    'correlation can be set for it. Join it by a copula of family = "gaussian".'
                )
        if not -1 < pearson < 1:
            raise InputError(
                f"that of {first} and {second} must lie strictly between -1 and 1, not "
                f"{pearson:g}. If one follows from the other, compute it in the model."
            )
        if pairs.setdefault(frozenset((first, second)), (first, second, pearson))[2] != pearson:
            raise InputError(f"{first} and {second} have two different values. Keep one.")
    return list(pairs.values())


def _copula(table: Json, parents: Parents, scope: Scope) -> Copula:
    entries = {_KEYS.get(folded(key), folded(key)): value for key, value in table.items()}
    if len(entries) < len(table):
        raise InputError("two of its keys mean the same. Keep one.")
    written = str(entries.get("family", ""))
    family = _FAMILIES.get(folded(written), folded(written))
    own = ("rho" if family in ELLIPTICAL else "theta", *["df"] * (family == "student"))
    keys = ("variables", "family", "tau", *own, "rotation")
    if "family" in entries and family not in COPULAS:
        raise InputError(f"family {written!r:.60} is unknown.{one_of(written, COPULAS)}")
    for key in entries:
        if key not in keys:
            raise InputError(f"{key}: unknown key for this copula.{one_of(key, keys)}")
    if "family" not in entries:
        raise InputError(f"family is missing. Add one of: {', '.join(COPULAS)}.")
    members = entries.get("variables")
    if not (isinstance(members, list) and 2 <= len(members) <= _MOST_JOINED):
        raise InputError(
            f'variables must list 2 to {_MOST_JOINED} names, as in variables = ["wind", "wave"].'
        )
    _check_members(members := tuple(map(str, members)), parents, scope)
    if ("tau" in entries) == (own[0] in entries):
        raise InputError(f"give its strength once, as Kendall's tau or as {own[0]}.")
    if family == "student" and "df" not in entries:
        raise InputError("a student copula needs its degrees of freedom. Add them, as in df = 4.")
    terms = {key: scope.term(key, entries[key]) for key in ("tau", *own) if key in entries}
    rotation = _rotation(entries.get("rotation", 0), family, len(members))
    copula = Copula(members, family, terms.get("tau"), terms.get(own[0]), terms.get("df"), rotation)
    require_known(copula.names, scope.constants, "a constant")
    return copula


def _rotation(value: object, family: str, count: int) -> int:
    degrees = read_term("rotation", value)
    if isinstance(degrees, str) or degrees % 360 not in MIRRORED:
        raise InputError(f"rotation must be 0, 90, 180 or 270 degrees, not {value!r:.60}.")
    if degrees % 180 and family not in ONE_SIDED:
        raise InputError(f"a {family} copula is not rotated. Give it a negative tau instead.")
    if degrees % 180 and count > 2:
        raise InputError(f"only a pair can be rotated by {value} degrees. Join them in pairs.")
    return int(degrees % 360)


def _check_members(names: Sequence[str], parents: Parents, scope: Scope) -> None:
    for name in names:
        if name in scope.substitutions.formulas:
            raise InputError(f"{name} is a formula. Pair the variables that it uses.")
        if name in scope.substitutions.labels:
            raise InputError(
                f"{name} is categorical, and values with no order cannot be paired. Let the other "
                "variable's parameters use it, with where( )."
            )
        if name in scope.names and name not in parents and name not in scope.constants:
            raise InputError(
                f"{name} is a field, which cannot be paired. Let its parameters use a variable, "
                "and pair that."
            )
        if name not in parents:
            raise InputError(f"'{name}' is not a random variable.{one_of(name, parents)}")
        if names.count(name) > 1:
            raise InputError(f"{name} is paired with itself. Remove that entry.")
        for ancestor in sorted(set(names).intersection(parents[name])):
            raise InputError(
                f"{name} depends on {ancestor} through its parameters already. Remove that entry."
            )
