"""SciPy's distributions in a job: its objects, and its parameters that are often misread."""

import math
import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Json
from distrel.errors import InputError, about
from distrel.problem.distributions.conditional import Formula
from distrel.problem.distributions.discrete import DISCRETE, MOST_VALUES
from distrel.problem.distributions.families import SCIPY, scipy_law, shape_names
from distrel.problem.distributions.marginal import FAMILY_OF_LAW, Marginal
from distrel.problem.distributions.tabulated import TABULATED, tabulate
from distrel.problem.states import SHORT_LIST

_UNCALLED = "the distribution lacks its parameters. Call it, as in stats.{}."
TRUNCATED = {
    "truncnorm": ("normal", "a", "b"),
    "truncexpon": ("scipy:expon", None, "b"),
    "truncpareto": ("scipy:pareto", None, "c"),
    "truncweibull_min": ("scipy:weibull_min", "a", "b"),
}
"""Each law's family before the cut, and the shapes that are its ends in units of `scale`."""
_FAR = 5.0
"""A bound so many scales from `loc` is out of a normal variable's usual range."""


def without_scipy(variables: object) -> object:
    """An object may also stand as the `distribution` of a table, beside keys such as `field`."""
    if not isinstance(variables, Mapping):
        return variables
    entries = dict(variables)
    for name, entry in entries.items():
        with about(f"variables.{name}"):
            if not isinstance(entry, Mapping | str | int | float | np.number):
                entries[name] = _table(entry)
            elif isinstance(entry, Mapping) and not isinstance(entry.get("distribution", ""), str):
                table = _table(entry["distribution"])
                for key in (table.keys() & entry.keys()) - {"distribution"}:
                    raise InputError(f"{key} is given twice, here and in the distribution.")
                entries[name] = {**entry, **table}
    return entries


def _table(frozen: Any) -> Json:
    if hasattr(frozen, "icdf") and hasattr(frozen, "iccdf"):
        return _of_random_variable(frozen)
    law: Any = getattr(frozen, "dist", frozen)
    if not isinstance(law, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(
            'must be a number, a table such as { distribution = "normal", mean = 1, std = 0.1 } '
            f"or, in Python, a frozen distribution such as stats.norm(1, 0.1), not {frozen!r:.60}."
        )
    stock: Any = getattr(scipy.stats, law.name, None)
    if law is frozen and (law is stock or law.numargs):
        raise InputError(_UNCALLED.format("norm(1, 0.1)"))
    _require_one(frozen)
    if hasattr(law, "xk"):
        moved = frozen.support()[0] - law.xk[0]
        return {"distribution": DISCRETE, "values": law.xk + moved, "probabilities": law.pk}
    if type(law) is not type(stock):
        return _counted(frozen) if isinstance(law, scipy.stats.rv_discrete) else _tabulated(frozen)
    given = dict(zip([*shape_names(law), "loc", "scale"], frozen.args, strict=False))
    return {"distribution": SCIPY + stock.name, **given, **frozen.kwds}


def _of_random_variable(variable: Any) -> Json:
    """SciPy's newer kind: `stats.Normal`, and what arithmetic, `truncate` and `Mixture` give."""
    if isinstance(variable, type):
        raise InputError(_UNCALLED.format("Normal(mu=1, sigma=0.1)"))
    _require_one(variable)
    if isinstance(variable, scipy.stats.Normal):
        return {"distribution": "normal", "mean": variable.mu, "std": variable.sigma}
    if isinstance(variable, scipy.stats.Uniform):
        return {"distribution": "uniform", "lower": variable.a, "upper": variable.b}
    law = SimpleNamespace(
        cdf=variable.cdf,
        sf=variable.ccdf,
        ppf=variable.icdf,
        isf=variable.iccdf,
        support=variable.support,
        pmf=getattr(variable, "pmf", None),
    )
    counts = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
    return _counted(law) if counts else _tabulated(law)


def _require_one(law: Any) -> None:
    if np.size(ends := law.support()) != 2:
        raise InputError(
            "its parameters are arrays, which makes it several distributions. Give each a variable "
            "of its own, or use a field."
        )
    if np.isnan(ends).any():
        raise InputError("its parameters are impossible. See SciPy's manual of the distribution.")


def _tabulated(law: Any) -> Json:
    with warnings.catch_warnings(action="ignore"):
        z, x = tabulate(law)
    return {"distribution": TABULATED, "z": z, "x": x}


def _counted(law: Any) -> Json:
    low, high = law.support()
    if not high - low < MOST_VALUES:
        low, high = law.ppf(1e-15), law.isf(1e-15)
    if not high - low < MOST_VALUES:
        raise InputError(f"it spreads over more than {MOST_VALUES:,} values. Give it fewer.")
    values = np.arange(low, high + 1)
    return {"distribution": DISCRETE, "values": values, "probabilities": law.pmf(values)}


def instead_of(law: str) -> str:
    """Advice for a law that has a family of its own, which takes the engineer's parameters."""
    if law in TRUNCATED:
        whole = TRUNCATED[law][0].removeprefix(SCIPY)
        return (
            f' Write distribution = "{FAMILY_OF_LAW.get(whole, TRUNCATED[law][0])}", and cut it '
            "with lower and upper, which are in the variable's unit."
        )
    return f' Write distribution = "{FAMILY_OF_LAW[law]}".' if law in FAMILY_OF_LAW else ""


def moments_hint(family: str) -> str:
    """For one who gives a mean or a spread, and would otherwise move them to loc and scale."""
    name, shapes = family.removeprefix(SCIPY), ", ".join(shape_names(scipy_law(family)))
    if not hasattr(scipy_law(family), "pdf"):
        return f" It takes {shapes}, as scipy.stats.{name} defines them, and loc to shift it."
    return instead_of(name) or (
        f" It takes {shapes}{', ' * bool(shapes)}loc and scale, which are not the mean and the "
        f"std. With d = scipy.stats.{name}({shapes}), scale is std / d.std(), and loc is "
        "mean - scale * d.mean()."
    )


def refuse_mean_as_shape(family: str, entries: Mapping[str, Any]) -> None:
    """`mean` is read as the shape mu, which it equals only in some laws, and only unmoved."""
    moved = entries.get("loc", 0) != 0 or entries.get("scale", 1) != 1
    mu = {"scipy:poisson": "mean - loc", "scipy:invgauss": "(mean - loc) / scale"}.get(family)
    if moved or not mu:
        raise InputError(
            "mean would be taken for SciPy's shape mu, which is not the mean here. Write mu"
            + (f", which is {mu}." if mu else f", as scipy.stats.{family[len(SCIPY) :]} has it.")
        )


def misread_keys(family: str, entries: Mapping[str, Any]) -> str | None:
    """A warning on keys that do less than they seem to, or something else."""
    law, name = scipy_law(family), family.removeprefix(SCIPY)
    start, end = map(entries.get, ("low", "high") if name == "randint" else ("loc", "scale"))
    if isinstance(start, int | float) and isinstance(end, int | float) and end > start:
        if name == "randint" and end - start <= SHORT_LIST and "upper" not in entries:
            return (
                f"{family} leaves high ({end}) out, so it ends at {end - 1}. If {end} can occur, "
                f"write high = {end + 1}. Add upper with the last value, to say which."
            )
        # One that is centred on zero shows that its writer knows this.
        if name in ("uniform", "triang", "beta") and start not in (0, -end / 2):
            return (
                f"scale is the width, so the variable lies between {start:g} and {start + end:g}, "
                f"and does not end at {end:g}.{instead_of(name)} Give its ends as lower and upper."
            )
    if "scale" in entries or not hasattr(law, "pdf"):
        return None
    if {"lower", "upper"} & entries.keys() and "loc" not in entries and (law.a, law.b) == (0, 1):
        return (
            f"lower and upper only cut {family}, which lies between 0 and 1. To stretch it between "
            "them, write loc for lower, and scale for upper - lower. If not, write scale = 1."
        )
    if entries.get("loc", 0) != 0 and (law.a, law.b) == (0, math.inf):
        return (
            f"loc ({entries['loc']}) is where {family} starts, and its scale is 1. If that number "
            "is its size, write it as scale; a lognormal's scale is its median. If it is a shift, "
            "add scale = 1."
        )
    return None


def misread_ends(marginal: Marginal | Formula) -> str | None:
    """A warning if a truncated law's ends make more sense in the variable's unit."""
    if isinstance(marginal, Formula) or marginal.law not in TRUNCATED:
        return None
    (whole, first, last), loc, scale = TRUNCATED[marginal.law], marginal.loc, marginal.scale
    shapes = dict(zip(shape_names(scipy_law(marginal.law)), marginal.shapes, strict=True))
    start = scipy_law(marginal.law).support(*marginal.shapes)[0]
    read = float(start), float(shapes[last])
    meant = (read[0] - loc) / scale if first else read[0], (read[1] - loc) / scale
    if (loc, scale) == (0, 1) or not (meant[0] < min(meant[1], _FAR) and meant[1] > -_FAR):
        return None
    # Ends on both sides of zero look like standard deviations, unless only the other reading cuts.
    if read[0] < 0 < read[1] and not min(map(abs, meant)) < _FAR < min(map(abs, read)):
        return None
    ends = {key: shapes[name] for key, name in (("lower", first), ("upper", last)) if name}
    names = " and ".join(filter(None, (first, last)))
    return (
        f"SciPy counts {names} in units of scale from loc, so the variable lies between "
        f"{loc + scale * read[0]:.5g} and {loc + scale * read[1]:.5g}. If you mean "
        f"{', '.join(f'{key} = {end:g}' for key, end in ends.items())}, write that in place of "
        f'{names}, with distribution = "{whole}". If not, write its true ends in that way.'
    )
