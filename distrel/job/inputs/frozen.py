"""SciPy's distribution objects, as the entries of a job file that say the same."""

import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Json
from distrel.errors import InputError
from distrel.files.settings import about
from distrel.problem.distributions.discrete import DISCRETE, MOST_VALUES
from distrel.problem.distributions.families import SCIPY, shape_names
from distrel.problem.distributions.tabulated import TABULATED, tabulate

_UNCALLED = "the distribution lacks its parameters. Call it, as in stats.{}."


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
