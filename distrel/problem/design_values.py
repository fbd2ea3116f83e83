"""What a design code asks of a design point: α and partial factors, as EN 1990 defines them."""

import math

import numpy as np
from scipy.special import ndtri

from distrel.arrays import Floats
from distrel.problem.space import Space

_NO_SIDE = 0.01
"""A variable with a smaller α is neither load nor resistance, and its fractile decides."""


def alphas(space: Space, u: Floats, beta: float) -> dict[str, float]:
    """Each variable's design value is its fractile Φ(-α β). `beta` is negative if the medians fail.

    A field has one α: the length of its terms', positive if the field is lowered on average.
    A categorical variable has none, as its values have no order.
    """
    z = dict(zip(space.names, space.dependence.dependent(u).tolist(), strict=True))
    for field in space.fields:
        terms = np.array([z[term] for term in field.terms])
        z[field.name] = math.copysign(math.hypot(*terms), terms @ field.shapes.mean(axis=1))
    ordered = [name for name in space.inputs.names if name not in space.labels]
    return {name: 0.0 - z[name] / beta if beta else math.nan for name in ordered}


def characteristic_values(space: Space) -> dict[str, float]:
    """For a field, that of its points on average."""
    laws = dict(zip(space.names, space.marginals, strict=True))
    laws |= {f.name: f.at(space.constants | space.medians) for f in space.fields}
    return {
        name: float(np.mean(laws[name].to_physical(ndtri(rank))))
        for name, rank in space.characteristic.items()
    }


def partial_factors(space: Space, u: Floats, alpha: dict[str, float]) -> dict[str, float]:
    """Characteristic over design value for a resistance, and the inverse for a load.

    A field's design value is that of its worst point.
    """
    at, factors = space.inputs.at(space.to_physical(u), space.constants), {}
    for name, characteristic in characteristic_values(space).items():
        clear = abs(alpha[name]) > _NO_SIDE
        resists = alpha[name] > 0 if clear else space.characteristic[name] < 0.5
        design = float(np.min(at[name]) if resists else np.max(at[name]))
        above, below = (characteristic, design) if resists else (design, characteristic)
        factors[name] = above / below if below else math.nan
    return factors
