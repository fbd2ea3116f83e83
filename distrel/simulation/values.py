"""From whatever a model returns or prints to named numbers."""

import dataclasses
import math
import re
from typing import Any

import numpy as np

from distrel.arrays import Floats
from distrel.simulation.outcome import SCALAR_OUTPUT, AttemptFailed, Failure, lacking

Outputs = dict[str, Floats]
"""One array of values, a value for each point, under each output's name."""

# Fortran writes D for double precision, and drops the letter before a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(\*+|nan.*|inf(inity)?|1\.#.*)", re.I)


def parse_number(text: str) -> float:
    """A number as C or Fortran prints it. An overflowed field of stars is NaN."""
    if found := _NUMBER.fullmatch(text.strip()):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    if _NOT_FINITE.fullmatch(text.strip()):
        return math.nan
    raise ValueError(f"{text!r:.80} is not a number")


def named_outputs(returned: Any, required: tuple[str, ...]) -> Outputs:
    """Flat arrays of any length. Where some outputs are required, others may be anything."""
    if dataclasses.is_dataclass(returned):
        returned = {f.name: getattr(returned, f.name) for f in dataclasses.fields(returned)}
    elif hasattr(returned, "_asdict"):
        returned = returned._asdict()
    elif not _has_names(returned):
        returned = {SCALAR_OUTPUT: returned}
    outputs = {}
    for name, value in returned.items():
        try:
            outputs[str(name)] = _numbers(value)
        except (TypeError, ValueError, OverflowError):
            if not required or name in required:
                message = f"output {name} is {value!r:.80}; return a number or {{name: number}}"
                raise AttemptFailed(Failure("bad_output", message)) from None
    if missing := [name for name in required if name not in outputs]:
        raise AttemptFailed(lacking(missing, list(outputs)))
    if not outputs:
        raise AttemptFailed(Failure("missing_output", "the model gave no outputs"))
    return outputs


def not_finite(outputs: Outputs, required: tuple[str, ...]) -> dict[int, Failure]:
    """The failures, by row, among outputs that did come back."""
    failures: dict[int, Failure] = {}
    for name in required or outputs:
        if not (finite := np.isfinite(outputs[name])).all():
            failure = Failure("nan", f"output {name} is not a finite number")
            failures = dict.fromkeys(np.flatnonzero(~finite).tolist(), failure) | failures
    return failures


def _has_names(returned: Any) -> bool:
    """True of mappings and data frames, and not of a pandas series indexed by point."""
    return hasattr(returned, "items") and isinstance(next(iter(returned.keys()), ""), str)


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
        array = np.array([float(item) for item in array.flat])
    elif array.dtype.kind not in "fiu":
        raise TypeError(array.dtype)
    return array.astype(float).ravel()
