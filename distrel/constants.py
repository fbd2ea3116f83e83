"""Fields for the frozen records that hold the constants which change results.

Each says where its value comes from. `python -m benchmarks.pruning` halves and doubles the tuned.
"""

from dataclasses import field
from typing import TypeVar

Number = TypeVar("Number", int, float)


def derived(value: Number) -> Number:
    """It follows from an argument or from a limit of the machine, which stands beside it."""
    return field(default=value, metadata={"origin": "derived"})


def tuned(value: Number) -> Number:
    """It was chosen by running the benchmarks."""
    return field(default=value, metadata={"origin": "tuned"})
