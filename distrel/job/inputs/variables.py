"""A table of `[variables]`, which describes a distribution and perhaps a field."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from distrel.arrays import Json, Label
from distrel.errors import InputError, about, did_you_mean
from distrel.files.samples import SampleKeys
from distrel.files.settings import Count, Paths, parse_number, parse_share, validate
from distrel.files.table import TableKeys
from distrel.job.inputs.columns import DataFiles
from distrel.job.inputs.spelling import folded, read_family, read_keys, two_readings
from distrel.job.tables import MOST_VARIABLES
from distrel.problem.distributions.conditional import Formula, Term, Variable, in_words
from distrel.problem.distributions.discrete import CATEGORICAL, MOST_VALUES
from distrel.problem.distributions.families import SCIPY, scipy_law, shape_names
from distrel.problem.distributions.fitting import fit, poor_fit
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.distributions.tabulated import TABULATED, Tabulated
from distrel.problem.fields.field import Field, Layout
from distrel.problem.fields.karhunen_loeve import REMAINDER_TERMS
from distrel.problem.formulas.expression import Expression
from distrel.problem.formulas.substitutions import Substitutions, names_written

_LISTS = ("values", "probabilities", "fractiles")
_SHARES = ("cov", "probabilities", "fractiles", "characteristic", "variance")
"""These may be written as "5%"."""
USUAL_VARIANCE = 0.95
USUAL_TERMS = 150
"""A surrogate needs at least one call for each term."""
LEAST_VARIANCE = 0.8
"""A field whose leading terms keep less is warned of."""

Kernel = Literal["exponential", "gaussian", "matern32", "matern52"]
_OTHER_NAMES = {"exp": "exponential", "gauss": "gaussian", "squaredexponential": "gaussian"}


@dataclass(frozen=True)
class Scope:
    """What the keys of a variable or a copula may refer to."""

    names: Collection[str]
    """All of `[variables]`."""
    constants: Mapping[str, float]
    substitutions: Substitutions
    files: DataFiles

    def term(self, key: str, value: object) -> Term:
        return read_term(key, self.substitutions.apply(value))


@dataclass(frozen=True)
class Entry:
    variable: Variable
    characteristic: float | None
    fit: Json | None
    field: Field | None
    doubts: list[str]


def read_variable(name: str, table: Mapping[str, Any], scope: Scope) -> Entry:
    family = read_family(table)
    entries = read_keys(family, table)
    del entries["distribution"]
    unit, layout = entries.pop("unit", ""), entries.pop("field", None)
    if not isinstance(unit, str):
        raise InputError(f'unit must be text in "quotes", not {unit!r:.60}.')
    characteristic = _characteristic(entries.pop("characteristic", None))
    doubts, record = [two_readings(family, table)], None
    variable: Variable
    labels = entries.get("values")
    if family == CATEGORICAL:
        entries["values"] = list(range(len(labels or ())))
    if family == TABULATED:
        variable = _tabulated(entries)
    elif "data" in entries:
        values, source, left_out = scope.files.sample(entries, unit)
        variable, record = fit(family, values, _parameters(family, entries))
        record = {"source": source, **record}
        doubts += [*left_out, poor_fit(family, record)]
    elif keys := sorted(entries.keys() & SampleKeys.model_fields):
        raise InputError(f'{keys[0]} needs the table that it is about. Add data = "FILE.csv".')
    else:
        replaced = scope.substitutions.apply(entries)
        variable = Formula(family, _parameters(family, replaced))
        if replaced != entries or labels != entries.get("values"):
            given = entries | ({"values": labels} if labels else {})
            variable = replace(variable, written=in_words(given, ""))
        variable = variable if variable.names else variable.at({})
    if isinstance(variable := replace(variable, unit=unit), Marginal):
        check_usable(variable)
    field = None if layout is None else _field(name, variable, layout, scope, doubts)
    return Entry(variable, characteristic, record, field, [*filter(None, doubts)])


def read_labels(table: Mapping[str, Any]) -> tuple[Label, ...]:
    """The values of a categorical variable. None for any other."""
    if read_family(table) != CATEGORICAL:
        return ()
    entries = read_keys(CATEGORICAL, table)
    for key in sorted(entries.keys() & {"characteristic", "field", "data"}):
        raise InputError(f"a categorical variable takes no {key}, as its values have no order.")
    labels, seen = _items("values", entries.get("values", [])), set[object]()
    if len(labels) < 2:
        raise InputError('it needs two values or more, as in values = ["north", "south"].')
    for label in labels:
        if type(label) not in (str, int, float) or not str(label).strip():
            raise InputError(f"each value must be a number or a text, not {label!r:.60}.")
        if seen & (forms := {label, str(label).strip()}):
            raise InputError(f"the value {label!r:.60} is listed twice. List it once.")
        seen |= forms
    return tuple(labels)


def read_term(key: str, value: object) -> Term:
    """A number, or the text of an expression that has names in it."""
    try:
        return parse_share(value) if key in _SHARES else parse_number(value)
    except ValueError as error:
        if not isinstance(value, str) or value.strip(" +-").lower() in ("", "nan", "inf"):
            raise InputError(f"{key} {error}.") from None
    with about(key):
        expression = Expression(value)
        return value if expression.names else float(expression({}))


def require_known(names: Collection[str], known: Collection[str], kinds: str) -> None:
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known) or " Add it to [variables], or write a number."
            raise InputError(f"a parameter uses '{name}', which is not {kinds}.{hint}")


def check_usable(marginal: Marginal) -> None:
    with np.errstate(all="ignore"):
        x = marginal.to_physical(np.array([[-8.0], [-1.0], [1.0], [8.0]]))
    if not np.isfinite(x).all():
        raise InputError("its tails cannot be computed. Truncate it with lower and upper.")
    if marginal.discrete and np.all(x[0] == x[3]):
        raise InputError("only one value can occur. Write a constant as a plain number.")
    if not marginal.discrete and np.all(x[1] == x[2]):
        raise InputError("its spread is lost in rounding. Write a constant as a plain number.")


def _parameters(family: str, entries: Json) -> dict[str, Any]:
    shapes = shape_names(scipy_law(family)) if family.startswith(SCIPY) else []
    parameters: dict[str, Any] = {}
    for key, value in entries.items():
        if key in _LISTS:
            parameters[key] = tuple(read_term(key, item) for item in _items(key, value))
        elif key in shapes and str(value) in ("inf", "-inf"):  # As the ends of truncnorm may be.
            parameters[key] = float(value)
        elif (key, str(value)) not in (("lower", "-inf"), ("upper", "inf")):
            parameters[key] = read_term(key, value)
    return parameters


def _items(key: str, value: object) -> list[Any]:
    if key != "fractiles":
        if not isinstance(value, list):
            raise InputError(f"{key} must be a list in [ ], not {value!r:.60}.")
        if len(value) > MOST_VALUES:
            raise InputError(
                f"{len(value):,} {key} are more than the limit of {MOST_VALUES:,}. Merge some, or "
                "use a continuous distribution."
            )
        return value
    pairs = [list(pair) for pair in value.items()] if isinstance(value, dict) else value
    if isinstance(pairs, list) and pairs and not isinstance(pairs[0], list):
        pairs = [pairs]
    if not (isinstance(pairs, list) and all(isinstance(p, list) and len(p) == 2 for p in pairs)):
        raise InputError(
            "fractiles must be pairs of a probability and a value, as in "
            f"fractiles = [[0.05, 355]], not {value!r:.60}."
        )
    return [item for pair in pairs for item in pair]


def _characteristic(value: object) -> float | None:
    if value is None:
        return None
    rank = read_term("characteristic", value)
    if isinstance(rank, str) or not 0 < rank < 1:
        raise InputError(
            f"characteristic is a probability, as 0.05 for the 5% fractile, not {value!r:.60}. "
            "To fix the distribution by its value there, write fractiles = [[0.05, VALUE]]."
        )
    return rank


def _tabulated(entries: Json) -> Marginal:
    try:
        knots = np.array([entries["z"], entries["x"]], dtype=float)
    except (KeyError, TypeError, ValueError):
        knots = np.empty(0)
    if len(entries) != 2 or knots.ndim != 2 or not knots.size or not (np.diff(knots) >= 0).all():
        raise InputError(f"{TABULATED} needs just z and x, two rising lists of equal length.")
    return Tabulated(shapes=tuple(knots.ravel().tolist()))


def _kernel(value: object) -> object:
    name = folded(str(value)).replace("/", "")
    return _OTHER_NAMES.get(name, name)


class FieldTable(TableKeys):
    points: Any
    columns: Paths = ()
    correlation: Annotated[Kernel, pydantic.BeforeValidator(_kernel)]
    length: Any
    terms: Annotated[Count, pydantic.Field(ge=1, le=MOST_VARIABLES)] | None = None
    variance: Any = None
    remainder: bool | None = None


def _field(name: str, law: Variable, keys: object, scope: Scope, doubts: list[str | None]) -> Field:
    """Its warnings join the `doubts`."""
    table = validate(FieldTable, keys, "field")
    with about("field.points"):
        columns, on_points = scope.files.points(table.points, table.columns, table)
    with about("field"):
        (lengths, constants), share = _lengths(table.length, [*columns], scope), _share(table)
    chosen = table.terms is not None or table.variance is not None
    remainder = not chosen if table.remainder is None else table.remainder
    most = table.terms or (MOST_VARIABLES - REMAINDER_TERMS if chosen else USUAL_TERMS)
    points = tuple(columns), tuple(map(tuple, columns.values()))
    layout = Layout(*points, table.correlation, lengths, most, share, remainder, constants)
    field = Field.of(name, law, layout)
    used = {*law.names, *names_written(law.written)} if isinstance(law, Formula) else set()
    for clash in sorted({*scope.names} & {*field.terms, *(used & columns.keys())}):
        raise InputError(f"'{clash}' is both a variable and a part of this field. Rename it.")
    doubts += on_points
    if field.kept < LEAST_VARIANCE:
        doubts.append(
            f"the field's {field.leading} leading terms keep only {field.kept:.0%} of its "
            "variance, so Pf may be far off if failure depends on its fine detail. Give it more, "
            f"as in terms = {min(3 * field.leading, 900)}, remainder = true."
        )
    return field


def _lengths(given: Any, axes: list[str], scope: Scope) -> tuple[tuple[Any, ...], tuple[str, ...]]:
    """One for each coordinate, and the constants from which they were computed."""
    if isinstance(given, dict):
        given = [given[name] for name in axes] if {*given} == {*axes} else []
    if len(given := given if isinstance(given, list) else [given] * len(axes)) != len(axes):
        raise InputError(f"give one length, or one for each of {', '.join(axes)}.")
    rules = [Expression(str(scope.term("length", value))) for value in given]
    used = tuple(sorted({name for rule in rules for name in rule.names}))
    require_known(used, scope.constants, "a constant")
    lengths = tuple(float(rule(scope.constants)) for rule in rules)
    for length in lengths:
        if not 0 < length < float("inf"):
            raise InputError(f"length must be positive, not {length:g}.")
    return lengths, used


def _share(field: FieldTable) -> float:
    if field.variance is None:
        return USUAL_VARIANCE if field.terms is None else 1.0
    share = read_term("variance", field.variance)
    if isinstance(share, str) or not 0 < share <= 1:
        raise InputError(
            f"variance is the share to keep, such as 0.99, not {field.variance!r:.60}. The "
            "field's own spread is its std."
        )
    return share
