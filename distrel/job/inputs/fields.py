"""The key `field` of a variable."""

from typing import Annotated, Any, Literal

import pydantic

from distrel.errors import InputError
from distrel.files.quantities import Count, Paths
from distrel.files.settings import about, validate
from distrel.files.table import TableKeys
from distrel.job.inputs.spelling import folded
from distrel.job.inputs.variables import Entry, Scope, read_term, require_known
from distrel.job.tables import MOST_VARIABLES
from distrel.problem.distributions.conditional import Formula
from distrel.problem.fields.field import Field, Layout
from distrel.problem.fields.karhunen_loeve import REMAINDER_TERMS
from distrel.problem.formulas.expression import Expression
from distrel.problem.formulas.substitutions import names_written

USUAL_VARIANCE = 0.95
USUAL_TERMS = 150
"""A surrogate needs at least one call for each term."""
LEAST_VARIANCE = 0.8
"""A field whose leading terms keep less is warned of."""

Kernel = Literal["exponential", "gaussian", "matern32", "matern52"]
_OTHER_NAMES = {"exp": "exponential", "gauss": "gaussian", "squaredexponential": "gaussian"}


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


def read_field(name: str, entry: Entry, scope: Scope) -> Field:
    """Its warnings join those of the entry."""
    table, law = validate(FieldTable, entry.layout, "field"), entry.variable
    with about("field.points"):
        columns, doubts = scope.files.points(table.points, table.columns, table)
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
    entry.doubts += doubts
    if field.kept < LEAST_VARIANCE:
        entry.doubts.append(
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
