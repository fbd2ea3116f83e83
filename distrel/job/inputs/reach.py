"""Whether a formula gives a distribution for all likely values of the variables that it uses."""

import numpy as np

from distrel.errors import InputError, about
from distrel.job.inputs.variables import check_usable
from distrel.problem.distributions.conditional import Formula
from distrel.problem.distributions.marginal import Impossible
from distrel.problem.fields.field import Field
from distrel.problem.space import Space

REFUSED = 5.5
"""In standard deviations: a probability of 2e-8. A campaign goes that far out."""
WARNED = 8.0
_MOST_VALUES = 2_000_000
"""Of a field, over all the samples that are tried."""


def check_reach(space: Space) -> list[str]:
    """Refuses a formula that fails where a campaign will go, and warns of one that fails beyond."""
    formulas = {n: v for n in space.ancestors if isinstance(v := space.variables[n], Formula)}
    users: dict[str, Formula | Field] = {**formulas, **{f.name: f for f in space.fields}}
    doubts = []
    for name, user in users.items():
        with about(f"variables.{name}"):
            if name not in space.discrete or not space.ancestors[name]:  # Else one value may do.
                check_usable(user.at(space.constants | space.medians))
            if doubt := _first_failure(space, user):
                doubts.append(f"variables.{name}: {doubt}")
    for name in space.derived:
        with about(f"variables.{name}"):
            _check_defined(space, name)
    return doubts


def _check_defined(space: Space, name: str) -> None:
    """A derived variable must be one finite number wherever a campaign will go."""
    inputs = space.all_inputs.only([name])
    columns = [column for column in space.names if column in inputs.behind([name])]
    u = np.zeros((1, space.dimension))
    if columns and not inputs.fields:
        u = np.vstack([u, space.sample_behind(columns, 2**10)[0]])
    radius = np.linalg.norm(u, axis=1)
    x = space.to_physical(u[np.argsort(radius)[: np.count_nonzero(radius < REFUSED)]])
    known = {**space.all_constants, **dict(zip(space.names, x.T, strict=True))}
    values = space.derived[name](known | {f.name: f.values(known) for f in inputs.fields})
    if values.ndim == 2:
        raise InputError("this is an array, and must be one number. Reduce it, as with mean( ).")
    for row in np.flatnonzero(~np.isfinite(values)):
        at = space.inputs.written(x[row])
        where = ", ".join(
            f"{n} = {at[n]:{'' if n in space.labels else '.4g'}}" for n in columns[:5]
        )
        raise InputError(
            f"this is not a finite number{where and ' at '}{where}. Change the formula, or keep "
            "its variables in range with lower and upper."
        )


def _first_failure(space: Space, user: Formula | Field) -> str | None:
    if not (parents := [name for name in user.names if name in space.variables]):
        return None
    u = space.sample_behind(parents, 2**13)[0]
    radius = np.linalg.norm(u, axis=1)
    rows = np.argsort(radius)[: np.count_nonzero(radius <= WARNED)]
    if isinstance(user, Field):
        tried = min(_MOST_VALUES // len(user), len(rows))
        from_the_end = np.geomspace(len(rows), 1, tried).astype(int)
        rows = rows[np.unique(len(rows) - from_the_end)]
    x = space.to_physical(u[rows])
    values = {name: x[:, space.names.index(name)] for name in parents}
    count, failure = len(rows), None
    while count:  # Another condition may fail nearer in than the one that was tested first.
        try:
            user.at(space.constants | {name: value[:count] for name, value in values.items()})
            break
        except Impossible as error:
            count, failure = int(np.argwhere(np.atleast_1d(error.where))[0, 0]), error
    if failure is None:
        return None
    where = ", ".join(f"{name} = {value[count]:.4g}" for name, value in values.items())
    text = (
        f"at {where}, {radius[rows[count]]:.1f} standard deviations from the medians, there is no "
        f"such distribution: {str(failure).partition('. ')[0].rstrip('.')}. Change the formula, or "
        f"keep {' and '.join(parents)} in range with lower and upper."
    )
    if radius[rows[count]] < REFUSED:
        raise InputError(text)
    return f"{text} Until then, the parameters at the medians stand in out there."
