"""The named distributions, and the sets of parameters that can describe each.

A parameter is a number, or an array with one entry a point.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.distributions.discrete import CATEGORICAL, DISCRETE, Counted, by_table
from distrel.problem.distributions.marginal import Marginal, Parameter, plain, require

SCIPY = "scipy:"
MOMENTS = ("mean", "std")
BOUNDS = ("lower", "upper")
Forms = dict[tuple[str, ...], Callable[..., Marginal]]

_POSITIVE = ("std", "cov", "variance", "scale", "shape", "rate", "log_std")
Member = Callable[[Parameter, Parameter], Marginal]
"""A family's variable of a given mean and std."""
Mark = tuple[float, Parameter]
"""A fractile: the standard normal value of its rank, and the variable's value."""

_NONE_FITS = "no distribution of this kind has these fractiles. Check them, and the other values."


def _by_moments_or_place(law: str) -> Forms:
    return {MOMENTS: Marginal(law).moved, ("loc", "scale"): partial(Marginal, law)}


def _gumbel(law: str) -> Forms:
    by_rate: Forms = {("loc", "rate"): lambda loc, rate: Marginal(law, (), loc, 1 / rate)}
    return _by_moments_or_place(law) | by_rate


def _from_a_start(law: str, unit_mean: float) -> Forms:
    """For a law without a shape, which `mean` and `std` together move off zero."""

    def by_mean(mean: Parameter, shift: Parameter = 0.0) -> Marginal:
        advice = "mean must be above {:g}, not {:g}. Or give std too, to shift it."
        require(mean > shift, advice, shift, mean)
        return Marginal(law, (), shift, (mean - shift) / unit_mean)

    def by_scale(scale: Parameter, shift: Parameter = 0.0) -> Marginal:
        return Marginal(law, (), shift, scale)

    return {("mean",): by_mean, ("scale",): by_scale, MOMENTS: Marginal(law).moved}


def _positive(law: str, mean: Parameter, std: Parameter, shift: Parameter = 0.0) -> Marginal:
    require(
        mean > shift,
        "this distribution starts at {:g}, so its mean cannot be {:g}. "
        "Give the mean of the variable itself, never that of its logarithm.",
        shift,
        mean,
    )
    cov = std / (mean - shift)
    # Far in a parent's tail a formula may go beyond what anybody would write down.
    if not np.ndim(cov):
        require(1e-6 <= cov <= 1e3, "std / mean is {:g}. It must lie between 1e-6 and 1000.", cov)
    return Marginal(law, (1.0,), shift).moved(mean, std)


def _shaped(law: str, shape: Parameter, scale: Parameter, shift: Parameter = 0.0) -> Marginal:
    return Marginal(law, (plain(shape),), shift, plain(scale))


def _by_moments_or_shape(law: str) -> Forms:
    return {MOMENTS: partial(_positive, law), ("shape", "scale"): partial(_shaped, law)}


def _extreme(law: str) -> Forms:
    def by_mark(shape: Parameter, u: Parameter, shift: Parameter = 0.0) -> Marginal:
        require(u > shift, "u ({:g}) must be above {:g}, where the variable starts.", u, shift)
        return _shaped(law, shape, u - shift, shift)

    return _by_moments_or_shape(law) | {("shape", "u"): by_mark}


def _by_logarithm(log_mean: Parameter, log_std: Parameter, shift: Parameter = 0.0) -> Marginal:
    require(
        np.abs(log_mean) < 200,
        "log_mean is the mean of the natural logarithm, and cannot be {:g}. Give mean or median "
        "for the variable itself.",
        log_mean,
    )
    return _shaped("lognorm", log_std, np.exp(log_mean), shift)


def _by_median(median: Parameter, log_std: Parameter, shift: Parameter = 0.0) -> Marginal:
    require(median > shift, "median must be above {:g}, not {:g}.", shift, median)
    return _shaped("lognorm", log_std, median - shift, shift)


def _by_mean(mean: Parameter, log_std: Parameter, shift: Parameter = 0.0) -> Marginal:
    return _positive("lognorm", mean, np.abs(mean - shift) * np.sqrt(np.expm1(log_std**2)), shift)


def _gev(loc: Parameter, scale: Parameter, xi: Parameter) -> Marginal:
    return Marginal("genextreme", (-xi,), loc, scale)


def _gev_by_moments(mean: Parameter, std: Parameter, xi: Parameter) -> Marginal:
    require(xi < 0.5, "with xi = {:g} there is no std. Give loc and scale instead.", xi)
    return _gev(0.0, 1.0, xi).moved(mean, std)


def _beta(a: Parameter, b: Parameter, lower: Parameter = 0.0, upper: Parameter = 1.0) -> Marginal:
    require(a > 0, "a must be positive, not {:g}.", a)
    require(b > 0, "b must be positive, not {:g}.", b)
    return Marginal("beta", (a, b), lower, upper - lower)


def _beta_by_moments(
    mean: Parameter, std: Parameter, lower: Parameter = 0.0, upper: Parameter = 1.0
) -> Marginal:
    between = "mean ({:g}) must lie between lower ({:g}) and upper ({:g})."
    require((lower < mean) & (mean < upper), between, mean, lower, upper)
    widest = np.sqrt((mean - lower) * (upper - mean))
    require(std < widest, "with this mean and these bounds, std must be below {:.4g}.", widest)
    return _beta(1.0, 1.0, lower, upper).moved(mean, std)


def _triangular(lower: Parameter, mode: Parameter, upper: Parameter) -> Marginal:
    between = "mode ({:g}) must lie between lower ({:g}) and upper ({:g})."
    require((lower <= mode) & (mode <= upper), between, mode, lower, upper)
    return Marginal("triang", ((mode - lower) / (upper - lower),), lower, upper - lower)


FAMILIES: dict[str, Forms] = {
    "normal": {MOMENTS: Marginal("norm").moved},
    "lognormal": {
        MOMENTS: partial(_positive, "lognorm"),
        ("log_mean", "log_std"): _by_logarithm,
        ("median", "log_std"): _by_median,
        ("mean", "log_std"): _by_mean,
        ("log_std", "scale"): lambda log_std, **others: _shaped("lognorm", log_std, **others),
    },
    "gumbel": _gumbel("gumbel_r"),
    "gumbel_min": _gumbel("gumbel_l"),
    "weibull": _extreme("weibull_min"),
    "frechet": _extreme("invweibull"),
    "gev": {("loc", "scale", "xi"): _gev, (*MOMENTS, "xi"): _gev_by_moments},
    "gamma": _by_moments_or_shape("gamma")
    | {("shape", "rate"): lambda shape, rate, shift=0.0: _shaped("gamma", shape, 1 / rate, shift)},
    "beta": {
        MOMENTS + BOUNDS: _beta_by_moments,
        ("a", "b", *BOUNDS): _beta,
        MOMENTS: _beta_by_moments,
        ("a", "b"): _beta,
        ("a", "b", "loc", "scale"): lambda a, b, loc, scale: _beta(a, b, loc, loc + scale),
    },
    "exponential": _from_a_start("expon", 1.0)
    | {("rate",): lambda rate, shift=0.0: Marginal("expon", (), shift, 1 / rate)},
    "rayleigh": _from_a_start("rayleigh", (np.pi / 2) ** 0.5),
    "logistic": _by_moments_or_place("logistic"),
    "laplace": _by_moments_or_place("laplace"),
    "uniform": {
        BOUNDS: lambda lower, upper: Marginal("uniform", (), lower, upper - lower),
        **_by_moments_or_place("uniform"),
    },
    "triangular": {
        ("lower", "mode", "upper"): _triangular,
        MOMENTS: lambda mean, std: _triangular(-1.0, 0.0, 1.0).moved(mean, std),
    },
    DISCRETE: {("values", "probabilities"): by_table},
    CATEGORICAL: {
        ("values",): lambda values: by_table(values, [1 / len(values) for _ in values]),
        ("values", "probabilities"): by_table,
    },
}
"""Family -> the parameters that describe it together -> what builds it from them."""

BOUNDED = ("beta", "uniform", "triangular")
"""For these `lower` and `upper` are parameters. They truncate any other continuous one."""
SHAPED_BY_COV = ("lognormal", "weibull", "frechet", "gamma")
STARTING = (*SHAPED_BY_COV, "exponential", "rayleigh")
"""These start at `shift`, which is 0 unless given."""
_WITHOUT_FRACTILES = ("gev", "beta", DISCRETE, CATEGORICAL)
_FACTORS = {"geometric_std": 1.0, "error_factor": 1.6448536269514722}
"""Ratios to a lognormal variable's median, and how many standard deviations out each lies."""


def keys_of(family: str) -> list[str]:
    """Every parameter that `build` takes for this family."""
    if family.startswith(SCIPY):
        law = scipy_law(family)
        stretched = ["scale"] if isinstance(law, scipy.stats.rv_continuous) else []
        return [*shape_names(law), "loc", *stretched, *BOUNDS]
    keys = [key for form in FAMILIES[family] for key in form]
    keys += ["cov", "variance", *BOUNDS] * (family not in (DISCRETE, CATEGORICAL))
    keys += ["median", "fractiles"] * (family not in _WITHOUT_FRACTILES)
    keys += ["shift"] * (family in STARTING) + [*_FACTORS] * (family == "lognormal")
    return list(dict.fromkeys(keys))


def forms_of(family: str) -> str:
    """What describes a variable of this family, in words."""
    if family.startswith(SCIPY):
        return ", ".join(key for key in keys_of(family) if key not in BOUNDS)
    forms = [re.sub(r"\bstd", "std (or cov)", ", ".join(form)) for form in FAMILIES[family]]
    return "; or ".join(forms + ["median (or fractiles), cov"] * ("fractiles" in keys_of(family)))


def scipy_law(family: str) -> Any:
    return getattr(scipy.stats, family.removeprefix(SCIPY))


def shape_names(law: Any) -> list[str]:
    return re.findall(r"\w+", law.shapes or "")


def build(family: str, parameters: Mapping[str, Parameter]) -> Marginal:
    """Raises `Impossible` where the values do not fit, and `InputError` if the keys do not."""
    given = dict(parameters)
    shapes = shape_names(scipy_law(family)) if family.startswith(SCIPY) else []
    for key in _POSITIVE:
        if key in given and key not in shapes:
            fix = " Write a constant as a plain number." if key in ("std", "cov") else ""
            require(given[key] > 0, f"{key} must be positive, not {{:g}}.{fix}", given[key])
    lower, upper = given.get("lower", -np.inf), given.get("upper", np.inf)
    require(lower < upper, "lower ({:g}) must be below upper ({:g}).", lower, upper)
    cut = {} if family in BOUNDED else {key: given.pop(key, None) for key in BOUNDS}
    whole = _from_scipy(family, given) if family.startswith(SCIPY) else _named(family, given)
    marginal = replace(whole, lower=cut.get("lower"), upper=cut.get("upper"))
    if isinstance(marginal, Counted):
        marginal.require_countable()
    require(
        marginal.kept > 1e-200, "lower and upper leave none of the distribution. Check their units."
    )
    return marginal


def _from_scipy(family: str, given: dict[str, Parameter]) -> Marginal:
    law, name = scipy_law(family), family.removeprefix(SCIPY)
    names = shape_names(law)
    if name == "poisson_binom":  # Its shape is a list.
        raise InputError(f'{family} is not supported. Give its table, as a "discrete" variable.')
    if missing := [shape for shape in names if shape not in given]:
        raise InputError(f"{family} needs {', '.join(missing)}. Add it.")
    shapes = tuple(given[shape] for shape in names)
    spelt = ", ".join(f"{shape} = {{:g}}" for shape in names)
    require(
        ~np.isnan(law.support(*shapes)[0]),
        f"{spelt} is impossible. See the manual of scipy.stats.{name}.",
        *shapes,
    )
    kind = Counted if isinstance(law, scipy.stats.rv_discrete) else Marginal
    return kind(name, shapes, given.get("loc", 0.0), given.get("scale", 1.0))


def _named(family: str, given: dict[str, Parameter]) -> Marginal:
    forms, written = FAMILIES[family], ", ".join(given) or "none"
    shift = {"shift": given.pop("shift")} if "shift" in given else {}
    spreads = [key for key in ("std", "cov", "variance", "log_std", *_FACTORS) if key in given]
    if len(spreads) > 1:
        raise InputError(f"{spreads[0]} and {spreads[1]} both give the spread. Keep one.")
    if "variance" in given:
        given["std"] = given.pop("variance") ** 0.5
    for key in _FACTORS.keys() & given.keys():
        require(given[key] > 1, f"{key} is a ratio, and must be above 1, not {{:g}}.", given[key])
        given["log_std"] = np.log(given.pop(key)) / _FACTORS[key]
    if {"median", "fractiles"} & given.keys() and not any(set(f) == set(given) for f in forms):
        start = shift.get("shift", 0.0) if family in SHAPED_BY_COV else None
        given = moments_from_fractiles(forms[MOMENTS], given, start) or given
    if "cov" in given and "mean" in given:
        require(given["mean"] != 0, "cov is relative to the mean, which is 0. Give std instead.")
        given["std"] = given.pop("cov") * abs(given["mean"])
    if shift and set(given) == set(MOMENTS) and family not in SHAPED_BY_COV:
        raise InputError("mean and std already decide where it starts. Leave out std or shift.")
    for form, builder in forms.items():
        if set(form) == set(given):
            return builder(**given, **shift)
    raise InputError(f"{family} needs {forms_of(family)}. This has {written}.")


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
            mean, std = _reshaped(member, marks, rest, start)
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


def _reshaped(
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
