"""The key `field` of a variable."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from distrel.errors import InputError
from distrel.files.quantities import Count, Paths
from distrel.files.settings import about, validate
from distrel.files.table import TableKeys
from distrel.job.inputs.columns import DataFiles
from distrel.job.inputs.spelling import folded
from distrel.job.inputs.variables import read_term, require_known
from distrel.job.tables import MOST_VARIABLES
from distrel.problem.fields.field import Layout
from distrel.problem.fields.karhunen_loeve import REMAINDER_TERMS
from distrel.problem.formulas.expression import Expression

USUAL_VARIANCE = 0.95
USUAL_TERMS = 150
"""A surrogate needs at least one call for each term."""

_OTHER_NAMES = {"exp": "exponential", "gauss": "gaussian", "squaredexponential": "gaussian"}


def _kernel(value: object) -> object:
    name = folded(str(value)).replace("/", "")
    return _OTHER_NAMES.get(name, name)


class FieldTable(TableKeys):
    points: Any
    columns: Paths = ()
    correlation: Annotated[
        Literal["exponential", "gaussian", "matern32", "matern52"], BeforeValidator(_kernel)
    ]
    length: Any
    terms: Annotated[Count, Field(ge=1, le=MOST_VARIABLES)] | None = None
    variance: Any = None
    remainder: bool | None = None


def read_layout(
    table: object, files: DataFiles, constants: dict[str, float]
) -> tuple[Layout, list[str]]:
    """The layout, and warnings about it."""
    field = validate(FieldTable, table, "field")
    with about("field.points"):
        columns, doubts = files.points(field.points, field.columns, field)
    used: set[str] = set()
    with about("field"):
        given = field.length if isinstance(field.length, list) else [field.length] * len(columns)
        if isinstance(field.length, dict):
            given = (
                [field.length[name] for name in columns] if {*field.length} == {*columns} else []
            )
        if len(given) != len(columns):
            raise InputError(f"give one length, or one for each of {', '.join(columns)}.")
        lengths = tuple(_length(value, constants, used) for value in given)
        share = _share(field)
    chosen = field.terms is not None or field.variance is not None
    remainder = not chosen if field.remainder is None else field.remainder
    most = field.terms or (MOST_VARIABLES - REMAINDER_TERMS if chosen else USUAL_TERMS)
    points = tuple(map(tuple, columns.values()))
    return Layout(
        tuple(columns),
        points,
        field.correlation,
        lengths,
        most,
        share,
        remainder,
        tuple(sorted(used)),
    ), doubts


def _length(value: object, constants: dict[str, float], used: set[str]) -> float:
    length = read_term("length", value)
    if isinstance(length, str):
        expression = Expression(length)
        require_known(expression.names, constants, "a constant")
        used.update(expression.names)
        length = float(expression(constants))
    if not 0 < length < float("inf"):
        raise InputError(f"length must be positive, not {length:g}.")
    return length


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
