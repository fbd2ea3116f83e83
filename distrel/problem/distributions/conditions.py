"""Conditions on a distribution's parameters, which are numbers or have one entry a point."""

import numpy as np

from distrel.arrays import Mask
from distrel.errors import InputError
from distrel.problem.distributions.moments import Parameter


class Impossible(InputError):
    """The parameters describe no distribution."""

    where: Mask
    """The points at which they do not."""


def require(holds: Parameter, message: str, *values: Parameter) -> None:
    """`message` is formatted with the `values` of the first point at which the condition fails."""
    if np.all(holds):
        return
    holds, *arrays = np.broadcast_arrays(holds, *values)
    error = Impossible(message.format(*(array.flat[np.argmin(holds)] for array in arrays)))
    error.where = np.asarray(~holds)
    raise error
