"""An entry of `[variables]`: a table that describes a distribution, or a frozen SciPy one."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Json
from distrel.errors import InputError
from distrel.files.quantities import parse_number
from distrel.files.text import did_you_mean, one_of
from distrel.problem.families import BOUNDED, BOUNDS, FAMILIES
from distrel.problem.marginal import Marginal
from distrel.problem.tabulated import TABULATED, Tabulated, tabulate

_OTHER_NAMES = {
    "normal": ("gaussian", "gauss", "norm"),
    "lognormal": ("lognorm",),
    "gumbel": ("gumbelmax", "gumbelr"),
    "gumbel_min": ("gumbelmin", "gumbell"),
    "exponential": ("exp", "expon"),
    "uniform": ("rectangular",),
    "triangular": ("triangle", "triang"),
}
_OTHER_KEYS = {
    "distribution": ("dist",),
    "unit": ("units",),
    "mean": ("mu",),
    "std": ("sd", "stdev", "stddev", "stdv", "standarddeviation", "sigma"),
    "cov": ("cv",),
    "lower": ("min", "low"),
    "upper": ("max", "high"),
    "loc": ("location",),
}
_POSITIVE = ("std", "cov", "scale", "shape", "rate")


def read_marginal(table: Mapping[str, Any]) -> Marginal:
    entries = _with_usual_keys(table)
    if "distribution" not in entries:
        slip = next((key for key in entries if did_you_mean(key, ["distribution"])), None)
        if slip:
            raise InputError(f"{slip}: unknown key. Did you mean 'distribution'?")
        raise InputError('distribution is missing. Add one, such as distribution = "normal".')
    name, unit = str(entries.pop("distribution")).strip(), entries.pop("unit", "")
    if not isinstance(unit, str):
        raise InputError(f'unit must be text in "quotes", not {unit!r:.60}.')
    if name.lower().startswith("scipy:"):
        marginal = _scipy_marginal(name[len("scipy:") :].strip().lower(), entries)
    elif name == TABULATED:
        marginal = _tabulated_marginal(entries)
    else:
        family = _family(name)
        if family == "lognormal" and {"mu", "sigma"} & {key.lower() for key in table}:
            raise InputError(
                "mu and sigma could describe a lognormal variable or its logarithm. "
                "Give mean and std of the variable itself."
            )
        marginal = _named_marginal(family, entries)
    _check_usable(marginal)
    return replace(marginal, unit=unit)


def table_of_frozen(frozen: Any) -> Json:
    """The job-file entry that says the same as a frozen SciPy distribution."""
    law: Any = getattr(frozen, "dist", frozen)
    if isinstance(law, scipy.stats.rv_discrete):
        raise InputError(f"{law.name} is discrete. Variables must be continuous.")
    if not isinstance(law, scipy.stats.rv_continuous):
        raise InputError(
            'must be a number, a table such as { distribution = "normal", mean = 1, std = 0.1 } '
            f"or, in Python, a frozen distribution such as stats.norm(1, 0.1), not {frozen!r:.60}."
        )
    stock: Any = getattr(scipy.stats, law.name, None)
    if law is frozen and (law is stock or law.numargs):
        raise InputError(
            "the distribution lacks its parameters. Call it, as in stats.norm(1, 0.1)."
        )
    if type(law) is not type(stock):
        with warnings.catch_warnings(action="ignore"):
            z, x = tabulate(frozen)
        return {"distribution": TABULATED, "z": z, "x": x}
    given = dict(zip([*_shape_names(law), "loc", "scale"], frozen.args, strict=False))
    return {"distribution": f"scipy:{stock.name}", **given, **frozen.kwds}


def _usual(word: str, others: Mapping[str, tuple[str, ...]]) -> str:
    folded = re.sub(r"[\s_.-]", "", word.lower())
    return next((usual for usual, names in others.items() if folded in names), word.lower())


def _with_usual_keys(table: Mapping[str, Any]) -> Json:
    spelt: dict[str, str] = {}
    for key in table:
        if (first := spelt.setdefault(_usual(key, _OTHER_KEYS), key)) != key:
            raise InputError(f"{first} and {key} mean the same. Keep one.")
    return {usual: table[key] for usual, key in spelt.items()}


def _family(name: str) -> str:
    family = _usual(name, _OTHER_NAMES)
    if family not in FAMILIES:
        family = re.sub(r"[\s_-]", "", family)
    if family not in FAMILIES:
        hint = one_of(name, [*FAMILIES, "scipy:NAME"])
        raise InputError(f"distribution {name!r:.60} is unknown.{hint}")
    return family


def _numbers(entries: Json, keys: list[str], name: str) -> dict[str, float]:
    numbers = {}
    for key, value in entries.items():
        if key not in keys:
            raise InputError(f"{key}: unknown key for {name}.{one_of(key, [*keys, 'unit'])}")
        if (key, str(value)) in (("lower", "-inf"), ("upper", "inf")):
            continue
        try:
            numbers[key] = parse_number(value)
        except ValueError as error:
            raise InputError(f"{key} {error}.") from None
        if numbers[key] <= 0 and (key in _POSITIVE or (name == "beta" and key in ("a", "b"))):
            fix = " Write a constant as a plain number." if key in ("std", "cov") else ""
            raise InputError(f"{key} must be positive, not {value!r}.{fix}")
    if numbers.get("lower", -np.inf) >= numbers.get("upper", np.inf):
        raise InputError(f"lower ({entries['lower']}) must be below upper ({entries['upper']}).")
    return numbers


def _named_marginal(family: str, entries: Json) -> Marginal:
    forms = FAMILIES[family]
    keys = list(dict.fromkeys([*(key for form in forms for key in form), "cov", *BOUNDS]))
    numbers = _numbers(entries, keys, family)
    if "cov" in numbers:
        if "std" in numbers:
            raise InputError("std and cov both give the spread. Keep one.")
        if numbers.get("mean") == 0:
            raise InputError("cov is relative to the mean, which is 0. Give std instead.")
        numbers["std"] = numbers.pop("cov") * abs(numbers.get("mean", 1))
    cut = {} if family in BOUNDED else {key: numbers.pop(key, None) for key in BOUNDS}
    for form, build in forms.items():
        if set(form) == set(numbers):
            whole: Marginal = build(**numbers)
            return replace(whole, lower=cut.get("lower"), upper=cut.get("upper"))
    wanted = "; or ".join(", ".join(form).replace("std", "std (or cov)") for form in forms)
    raise InputError(f"{family} needs {wanted}. This has {', '.join(entries) or 'none'}.")


def _shape_names(law: Any) -> list[str]:
    return re.findall(r"\w+", law.shapes or "")


def _scipy_marginal(name: str, entries: Json) -> Marginal:
    laws = {k: v for k, v in vars(scipy.stats).items() if isinstance(v, scipy.stats.rv_continuous)}
    if name not in laws:
        hint = did_you_mean(name, laws) or " Use a name from scipy.stats."
        raise InputError(f"SciPy has no continuous distribution {name!r:.60}.{hint}")
    shape_names = _shape_names(laws[name])
    # A shape may be called mu, which is otherwise another name for the mean.
    spelt = {_usual(shape, _OTHER_KEYS): shape for shape in shape_names}
    entries = {spelt.get(key, key): value for key, value in entries.items()}
    # Some shapes, such as the ends of truncnorm, may be infinite. JSON holds those as text.
    infinite = {s: float(entries.pop(s)) for s in shape_names if _is_infinite(entries.get(s))}
    numbers = infinite | _numbers(entries, [*shape_names, "loc", "scale", *BOUNDS], f"scipy:{name}")
    if missing := [shape for shape in shape_names if shape not in numbers]:
        raise InputError(f"scipy:{name} needs {', '.join(missing)}. Add it.")
    shapes = tuple(numbers[shape] for shape in shape_names)
    if np.isnan(laws[name].support(*shapes)).any():
        given = ", ".join(f"{shape} = {numbers[shape]:g}" for shape in shape_names)
        raise InputError(f"{given} is impossible. See the manual of scipy.stats.{name}.")
    loc, scale = numbers.get("loc", 0.0), numbers.get("scale", 1.0)
    return Marginal(name, shapes, loc, scale, numbers.get("lower"), numbers.get("upper"))


def _tabulated_marginal(entries: Json) -> Marginal:
    try:
        knots = np.array([entries["z"], entries["x"]], dtype=float)
    except (KeyError, TypeError, ValueError):
        knots = np.empty(0)
    if len(entries) != 2 or knots.ndim != 2 or not knots.size or not (np.diff(knots) >= 0).all():
        raise InputError(f"{TABULATED} needs just z and x, two rising lists of equal length.")
    return Tabulated(shapes=tuple(knots.ravel().tolist()))


def _is_infinite(value: object) -> bool:
    return str(value) in ("inf", "-inf")


def _check_usable(marginal: Marginal) -> None:
    if not marginal.kept > 1e-200:
        raise InputError("lower and upper leave none of the distribution. Check their units.")
    with np.errstate(all="ignore"):
        x = marginal.to_physical(np.array([-8.0, -1.0, 1.0, 8.0]))
    if not np.isfinite(x).all():
        raise InputError("its tails cannot be computed. Truncate it with lower and upper.")
    if x[1] == x[2]:
        raise InputError("its spread is lost in rounding. Write a constant as a plain number.")
