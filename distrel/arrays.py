"""Type aliases shared by the numerical code."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Json: TypeAlias = dict[str, Any]
Label: TypeAlias = str | int | float
"""A value of a categorical variable, as it is written."""
