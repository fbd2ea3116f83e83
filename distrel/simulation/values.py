"""From whatever a model returns or prints to named numbers."""

from typing import Any

import numpy as np

from distrel.arrays import Floats
from distrel.simulation.outcome import SCALAR_OUTPUT, AttemptFailed, Failure
from distrel.simulation.printed import parse_number
from distrel.simulation.python.standalone import by_name, has_names

Outputs = dict[str, Floats]
"""By name: (points,) for an output that is a number, and (points, length) for an array."""

LONGEST_ARRAY = 100_000


def named_outputs(returned: Any, required: tuple[str, ...]) -> Outputs:
    """Arrays of any shape. Where some outputs are required, others may be anything."""
    if not has_names(returned := by_name(returned)):
        returned = {SCALAR_OUTPUT: returned}
    outputs = {}
    for name, value in returned.items():
        try:
            outputs[str(name)] = _numbers(value)
        except (TypeError, ValueError, OverflowError):
            if not required or name in required:
                message = f"output {name} is {value!r:.80}; return a number or {{name: number}}"
                raise AttemptFailed(Failure("bad_output", message)) from None
    if not outputs and not required:
        raise AttemptFailed(Failure("missing_output", "the model gave no outputs"))
    return outputs


def of_one_point(values: Floats) -> Floats:
    """An array of one value is a number, and one of several dimensions is read row by row."""
    return values.reshape(1) if values.size == 1 else values.reshape(1, -1)


def usable(outputs: Outputs, required: tuple[str, ...]) -> Outputs:
    """Without the arrays that cannot be kept. The attempt has failed if one of those is needed."""
    kept = {}
    for name, values in outputs.items():
        length = values.shape[-1]
        if values.ndim == 1 or (required and 0 < length <= LONGEST_ARRAY):
            kept[name] = values
        elif not required or name in required:
            if not length:
                fix = "return a number"
            elif required:
                fix = f"an array may have up to {LONGEST_ARRAY}"
            else:
                fix = f"return a number, or reduce it under [limit_states], as in min({name})"
            raise AttemptFailed(Failure("bad_output", f"output {name} has {length} values; {fix}"))
    return kept


def not_finite(outputs: Outputs, required: tuple[str, ...]) -> dict[int, Failure]:
    """The failures, by row, among outputs that did come back."""
    failures: dict[int, Failure] = {}
    for name in required or outputs:
        bad = ~np.isfinite(outputs[name])
        for row in np.flatnonzero(bad if bad.ndim == 1 else bad.any(axis=1)).tolist():
            entry = name if bad.ndim == 1 else f"{name}[{bad[row].argmax()}]"
            failures.setdefault(row, Failure("nan", f"output {entry} is not a finite number"))
    return failures


def _numbers(value: Any) -> Floats:
    if isinstance(value, str):
        value = parse_number(value)
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        value = np.where(value.mask, np.nan, value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        # A fractional power of a negative Python float is complex, where NumPy's would be NaN.
        array = np.where(array.imag == 0, array.real, np.nan)
    elif array.dtype.kind == "O":
        array = np.array([float(item) for item in array.flat]).reshape(array.shape)
    elif array.dtype.kind not in "fiu":
        raise TypeError(array.dtype)
    return array.astype(float)
