"""The mean and std of a variable that is given by its median or other fractiles."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.distributions.marginal import Marginal, plain
from distrel.problem.distributions.moments import Parameter, require

Member = Callable[[Parameter, Parameter], Marginal]
"""A family's variable of a given mean and std."""
Mark = tuple[float, Parameter]
"""A fractile: the standard normal value of its rank, and the variable's value."""

_NONE_FITS = "no distribution of this kind has these fractiles. Check them, and the other values."


def moments_from_fractiles(
    member: Member, given: Mapping[str, Parameter], start: Parameter | None
) -> dict[str, Parameter] | None:
    """None unless `given` holds two of: fractiles, median, mean, std and cov.

    `start` is where the variable starts, for a family whose shape changes with its spread. It is
    None for a family that is only shifted and stretched.
    """
    rest = dict(given)
    flat = rest.pop("fractiles", ())
    pairs = list(zip(flat[::2], flat[1::2], strict=True))
    pairs += [(0.5, rest.pop("median"))] if "median" in rest else []
    if len(pairs) + len(rest) != 2 or rest.keys() - {"mean", "std", "cov"}:
        return None
    for rank, _ in pairs:
        if np.ndim(rank) or not 0 < rank < 1:
            raise InputError(
                "fractiles: each is a probability between 0 and 1 and then a value, as in "
                "fractiles = [[0.05, 355]]."
            )
    marks = [(float(scipy.special.ndtri(rank)), value) for rank, value in pairs]
    with np.errstate(all="ignore"):
        if start is None:
            mean, std = _stretched(member(0.0, 1.0), marks, rest)
        else:
            mean, std = _shaped(member, marks, rest, start)
    require(np.isfinite(mean) & np.isfinite(std) & (std > 0), _NONE_FITS)
    return {"mean": plain(mean), "std": plain(std)}


def _stretched(
    unit: Marginal, marks: list[Mark], rest: Mapping[str, Parameter]
) -> tuple[Parameter, Parameter]:
    """Each fractile is mean + k std."""
    (k, value), *others = [(unit.to_physical(z), value) for z, value in marks]
    if "std" in rest:
        std = rest["std"]
    elif "cov" in rest:
        std = rest["cov"] * np.abs(value) / (1 + np.sign(value) * k * rest["cov"])
    else:
        other_k, other = others[0] if others else (0.0, rest["mean"])
        require(np.abs(k - other_k) > 1e-9, "these values say nothing of the spread. Give std.")
        std = (value - other) / (k - other_k)
    return value - k * std, std


def _shaped(
    member: Member, marks: list[Mark], rest: Mapping[str, Parameter], start: Parameter
) -> tuple[Parameter, Parameter]:
    """Above its start, each fractile is the mean times a function of the cov alone."""
    z, value = marks[0][0], marks[0][1] - start

    def relative(z: float, cov: Parameter) -> Floats:
        return member(1.0, cov).to_physical(z)

    if "cov" in rest:
        if np.any(start != 0):
            raise InputError("with a shift and a fractile, give std instead of cov.")
        cov = rest["cov"]
    elif "std" in rest:
        cov = _least_cov(lambda cov: relative(z, cov) / cov, value / rest["std"])
    elif "mean" in rest:
        cov = _least_cov(lambda cov: relative(z, cov), np.divide(value, rest["mean"] - start))
    else:
        ratio = np.divide(value, marks[1][1] - start)
        cov = _least_cov(lambda cov: relative(z, cov) / relative(marks[1][0], cov), ratio)
    mean = value / relative(z, cov)
    return start + mean, mean * cov


def _least_cov(ratio: Callable[[Floats], Floats], wanted: Parameter) -> Parameter:
    """A high fractile rises with the spread and then falls again. The second answer is absurd."""
    grid = np.linspace(np.log(1e-5), np.log(100), 400)
    steps = np.sign(np.diff(ratio(np.exp(grid))))
    turn = np.argmax(np.append(steps, 0) != steps[0])
    from scipy.optimize.elementwise import find_root

    root = find_root(lambda t, goal: ratio(np.exp(t)) - goal, (grid[0], grid[turn]), args=(wanted,))
    require(root.success, _NONE_FITS)
    return np.exp(root.x)
