"""Type aliases shared by the numerical code, and frozen records as JSON holds them."""

from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Interval: TypeAlias = tuple[float, float]
Rng: TypeAlias = np.random.Generator
Known: TypeAlias = Mapping[str, Floats | float]
"""By name: the values at some points, or one for all of them."""
Json: TypeAlias = dict[str, Any]
Label: TypeAlias = str | int | float
"""A value of a categorical variable, as it is written."""


def _with(kind: type, value: Any) -> Any:
    """With each list or tuple as this kind, at any depth."""
    if isinstance(value, dict):
        return {key: _with(kind, item) for key, item in value.items()}
    return kind(_with(kind, item) for item in value) if isinstance(value, list | tuple) else value


with_lists, with_tuples = partial(_with, list), partial(_with, tuple)
