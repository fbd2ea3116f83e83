"""A distribution fitted to data by maximum likelihood, and how far the data leave its tails open.

The range of a fractile holds 95% of the likelihood, taken over a flat prior on each location and on
the logarithm of each scale. For a family that only shifts and stretches, itself or its logarithm,
that is the exact confidence interval (Lawless 1978).
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy

from distrel.arrays import Floats, Json, Mask
from distrel.errors import InputError
from distrel.problem.distributions.families import BOUNDS, SCIPY, STARTING, scipy_law, shape_names
from distrel.problem.distributions.marginal import FAMILY_OF_LAW, Marginal

FEWEST = 5
"""Values, and twice as many for more than two parameters."""
TAILS = (0.001, 0.05, 0.95, 0.999)
_PLOTTED, _DRAWS = 200, 1024
_PIECE = 200_000
"""So many densities are held at once."""
_POOR = (1.96, 1.05)
"""Anderson and Darling's A² that a true law passes once in 100: one parameter fitted, and more."""


@dataclass(frozen=True)
class Sample:
    """Data to fit. Each row stands for `counts` values from `low` to `high`, which may be ±∞."""

    low: Floats
    high: Floats
    counts: Floats

    @classmethod
    def exact(cls, values: Floats) -> Self:
        return cls.between(values, values, np.ones(len(values)))

    @classmethod
    def between(cls, low: Floats, high: Floats, counts: Floats) -> Self:
        """NaN is an open end. Equal rows are merged, and all are sorted."""
        ends = np.array([np.fmax(low, -np.inf), np.fmin(high, np.inf)])
        ends, rows = np.unique(ends[:, counts > 0], axis=1, return_inverse=True)
        return cls(ends[0], ends[1], np.bincount(rows, counts[counts > 0]).astype(float))

    @property
    def seen(self) -> Mask:
        return np.asarray(self.low == self.high)

    @property
    def closed(self) -> Mask:
        return np.asarray(np.isfinite(self.high - self.low))

    @property
    def typical(self) -> Floats:
        """A number for each row: its value, its middle or its one bound."""
        one_end = np.where(np.isfinite(self.low), self.low, self.high)
        return np.where(self.closed, (one_end + self.high) / 2, one_end)

    def log_likelihood(self, law: Any, *parameters: Any) -> Floats:
        """Σ count · log f(x), with log(F(high) − F(low)) for bounds: (samples,)."""
        seen = self.seen
        total = law.logpdf(self.low[seen], *parameters) @ self.counts[seen]
        if not seen.all():
            low, high = self.low[~seen], self.high[~seen]
            below, above = law.cdf(high, *parameters), law.sf(low, *parameters)
            from_below, from_above = law.cdf(low, *parameters), law.sf(high, *parameters)
            chance = np.where(below < above, below - from_below, above - from_above)
            total = total + np.log(chance) @ self.counts[~seen]
        return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def plotted(self, most: int) -> tuple[Floats, Floats]:
        """Some values with their ranks, by Kaplan and Meier (1958). A class stands at its end."""
        ends = np.where(np.isfinite(self.high), self.high, self.low)
        order = np.lexsort((np.isinf(self.high), ends))
        counts, events = self.counts[order], np.isfinite(self.high[order])
        after = np.cumprod(1 - events * counts / np.cumsum(counts[::-1])[::-1])
        before = np.append(1.0, after[:-1])
        ranks = 1 - np.where(self.seen[order], (before + after) / 2, after)
        shown = np.flatnonzero(events & (ranks < 1))
        shown = shown[np.unique(np.linspace(0, len(shown) - 1, most).round().astype(int))]
        return ends[order][shown], ranks[shown]


@dataclass(frozen=True)
class _Parameters:
    """A law's shapes, loc and scale, of which some are free."""

    law: Any
    best: list[float]
    free: list[int]
    logarithmic: list[int]

    def moved(self, steps: Floats) -> list[Any]:
        """At (samples, free) steps from the best: each a number, or (samples, 1)."""
        values: list[Any] = list(self.best)
        for i, step in zip(self.free, steps.T[..., None], strict=True):
            values[i] = values[i] * np.exp(step) if i in self.logarithmic else values[i] + step
        return values

    def log_likelihood(self, data: Sample, steps: Floats) -> Floats:
        pieces = np.array_split(steps, min(len(steps) * len(data.low) // _PIECE + 1, len(steps)))
        return np.concatenate([data.log_likelihood(self.law, *self.moved(p)) for p in pieces])


def fit(family: str, data: Sample, given: Mapping[str, Any]) -> tuple[Marginal, Json]:
    """The variable, and a record of the fit. The parameters that are `given` stay fixed."""
    law, fixed, cut = _setting(family, given)
    names = [*shape_names(law), "loc", "scale"]
    free = [i for i, name in enumerate(names) if name not in fixed]
    _check_data(family, data, len(free), fixed, cut)
    count, exact = int(data.counts.sum()), data.seen.all()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        # SciPy's fit takes no counts, so where there are many it only gives the start.
        times = np.ceil(data.counts * min(_PIECE / count, 1)).astype(int)
        values = np.repeat(data.typical, times)
        start = fixed.get("loc", -np.inf) if family in STARTING else -np.inf
        best = _most_likely(law, values if exact else values[values > start], fixed)
        logarithmic = [i for i in free if i == len(names) - 1 or _is_positive(law, best, i)]
        parameters = _Parameters(law, best, free, logarithmic)
        if not exact or len(values) < count:
            parameters = replace(parameters, best=(best := _climbed(parameters, data)))
        whole = Marginal(law.name, tuple(best[:-2]), best[-2], best[-1])
        z = whole.to_standard(data.low[data.seen])
        if not np.isfinite([*z, data.log_likelihood(law, *best)]).all():
            raise InputError(f"no {family} distribution could be fitted to the data. Try another.")
        ranges, draws = _ranges(parameters, data)
    values, ranks = data.plotted(_PLOTTED)
    return replace(whole, **cut), {
        "count": count,
        "censored": int(data.counts[~data.seen].sum()),
        "parameters": len(free),
        "anderson_darling": _anderson_darling(z, data.counts) if exact else None,
        "ranks": ranks.tolist(),
        "values": values.tolist(),
        "draws": draws,
        "tails": [
            {"rank": rank, "value": float(whole.to_physical(scipy.special.ndtri(rank))), "range": r}
            for rank, r in zip(TAILS, ranges, strict=True)
        ],
    }


def _anderson_darling(z: Floats, counts: Floats) -> float:
    """A², from the sorted values' normal scores. Equal values share their mean rank."""
    ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
    logs = ranks * scipy.special.log_ndtr(z) + (1 - ranks) * scipy.special.log_ndtr(-z)
    return float(-counts.sum() - 2 * counts @ logs)


def poor_fit(family: str, record: Json) -> str | None:
    limit = _POOR[record["parameters"] > 1]
    if (record["anderson_darling"] or 0) <= limit:
        return None
    return (
        f"the {record['count']:,} values of {record['source']} do not look {family}: Anderson and "
        f"Darling's A² is {record['anderson_darling']:.3g}, and should be below {limit}. Try "
        "another distribution, and look for a wrong value."
    )


def _setting(family: str, given: Mapping[str, Any]) -> tuple[Any, Json, Json]:
    """SciPy's law, the parameters that stay fixed under its names, and the truncation."""
    named = {name: law for law, name in FAMILY_OF_LAW.items()}.get(family, family)
    law = None if family == "discrete" else scipy_law(named)
    if not isinstance(law, scipy.stats.rv_continuous):
        raise InputError(
            "a discrete variable is not fitted to data. Count how often each value occurs, and "
            "give values and probabilities."
        )
    if family in ("uniform", "triangular"):
        raise InputError(
            f"data cannot show where a {family} variable ends: a fit would rule out anything "
            "beyond the values seen. Give lower and upper instead, or fit another distribution."
        )
    allowed = [*BOUNDS, *["shift"] * (family in STARTING), *["xi"] * (family == "gev")]
    for key, value in given.items():
        if key not in allowed and not family.startswith(SCIPY):
            raise InputError(f"{key} comes from the data. Leave out one of the two.")
        if isinstance(value, str):
            raise InputError(f"beside data, {key} must be a number.")
    fixed = {key: value for key, value in given.items() if key not in allowed}
    cut = {key: given[key] for key in BOUNDS if key in given}
    if family == "beta":
        lower, upper = cut.pop("lower", 0.0), cut.pop("upper", 1.0)
        fixed = {"loc": lower, "scale": upper - lower}
    elif family in STARTING:
        fixed = {"loc": given.get("shift", 0.0)}
    elif "xi" in given and family == "gev":
        fixed = {"c": -given["xi"]}
    return law, fixed, cut


def _check_data(family: str, sample: Sample, free: int, fixed: Json, cut: Json) -> None:
    if not free:
        raise InputError("every parameter is given, so nothing is left to fit. Leave out data.")
    data, count = sample.typical[sample.closed], int(sample.counts[sample.closed].sum())
    if count < (needed := FEWEST * (1 + (free > 2))):
        raise InputError(
            f"{count} values{', without the censored ones,' * (not sample.closed.all())} are too "
            f"few data to fit a {family} distribution to. Give at least {needed}, or give its "
            "parameters instead."
        )
    if np.ptp(data) == 0:
        raise InputError(f"all the data are {data[0]:g}. Write a constant as a plain number.")
    outside = (data < cut.get("lower", -np.inf)) | (data > cut.get("upper", np.inf))
    if family == "beta" or family in STARTING:
        outside |= data <= fixed["loc"]
    if family == "beta":
        outside |= data >= fixed["loc"] + fixed["scale"]
    if outside.any():
        raise InputError(
            f"the data hold {data[outside][0]:g}, which this {family} variable cannot be. Remove "
            "that value if it is wrong, or change the distribution or its range."
        )


def _most_likely(law: Any, data: Floats, fixed: Json) -> list[float]:
    """SciPy's searches start near 0 and 1, so they get the data at that size."""
    origin = fixed.get("loc", data.mean())
    size = fixed.get("scale", np.sqrt(np.mean((data - origin) ** 2)))
    held = {f"f{name}": value for name, value in fixed.items()}
    held |= {key: value for key, value in (("floc", 0.0), ("fscale", 1.0)) if key in held}
    start = [0.0] if law.name == "genextreme" and "fc" not in held else []
    held |= {"loc": -0.45, "scale": 0.78} if start and not fixed else {}  # Gumbel's, by moments.

    try:
        *shapes, loc, scale = law.fit((data - origin) / size, *start, **held, optimizer=_search)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"the fit to the data failed: {error} Try another distribution.") from None
    return [*map(float, shapes), float(origin + size * loc), float(size * scale)]


def _search(cost: Callable[..., float], guess: Floats, args: Any = (), disp: int = 0) -> Any:
    # The usual simplex is flat where a guess is near 0, and a collapsed one stops short.
    for step in (0.2, 0.02):
        corners = guess + step * np.eye(len(guess) + 1, len(guess), -1)
        options = {"xtol": 1e-7, "ftol": 1e-8, "maxfun": 2000, "initial_simplex": corners}
        guess = scipy.optimize.fmin(cost, guess, args, disp=False, **options)
    return guess


def _climbed(start: _Parameters, data: Sample) -> list[float]:
    """The most likely parameters for bounds and counts, which may lie far from the start."""
    widths = _widths(partial(start.log_likelihood, data), len(start.free))

    def cost(steps: Floats) -> float:
        return -float(start.log_likelihood(data, steps[None] * widths)[0])

    steps = _search(cost, np.zeros(len(widths))) * widths
    return [float(np.squeeze(value)) for value in start.moved(steps[None])]


def _is_positive(law: Any, best: list[float], index: int) -> bool:
    """Whether this is a shape that cannot be negative."""
    shapes = [-abs(value) if i == index else value for i, value in enumerate(best[:-2])]
    return index < len(shapes) and bool(np.isnan(law.support(*shapes)[0]))


def _ranges(parameters: _Parameters, data: Sample) -> tuple[list[list[float] | None], object]:
    """Of each fractile in `TAILS`, by importance sampling. None if the likelihood is too odd.

    With them come some draws, each a weight and then all the parameters.
    """
    log_likelihood = partial(parameters.log_likelihood, data)
    size, count = len(parameters.free), 2 ** int(np.clip(np.log2(2e6 / len(data.low)), 8, 13))
    cube = scipy.stats.qmc.Sobol(size, rng=0).random(count) + 2.0**-32
    t = scipy.special.stdtrit(4, cube)
    log_proposal = scipy.stats.t.logpdf(t, 4).sum(axis=1)
    centre, root = np.zeros(size), np.diag(_widths(log_likelihood, size))
    for _ in range(3):  # Each pass fits the proposal to the weights of the one before.
        steps = centre + t @ root.T
        weights = scipy.special.softmax(log_likelihood(steps) - log_proposal)
        if not weights @ weights < 0.25:
            return [None] * len(TAILS), None
        centre = weights @ steps
        root = np.linalg.cholesky(np.atleast_2d(np.cov(steps.T, aweights=weights)))
    fractiles = parameters.law.ppf(TAILS, *parameters.moved(steps[weights > 0]))
    ends = np.quantile(
        fractiles, [0.025, 0.975], 0, weights=weights[weights > 0], method="inverted_cdf"
    )
    some = np.resize(np.c_[weights, steps], (_DRAWS, 1 + size))  # Sobol's first points are even.
    columns = some[:, :1] / some[:, 0].sum(), *parameters.moved(some[:, 1:])
    draws = np.hstack(np.broadcast_arrays(*columns))
    return [pair.tolist() if np.isfinite(pair).all() else None for pair in ends.T], draws.tolist()


def _widths(log_likelihood: Callable[[Floats], Floats], size: int) -> Floats:
    """How far each parameter alone can move before the likelihood has fallen by a factor of e."""
    peak, widths = log_likelihood(np.zeros((1, size)))[0], np.ones(size)
    for power in 2.0 ** np.arange(6, -2, -1):
        moves = np.diag(widths)
        near = np.maximum(log_likelihood(moves), log_likelihood(-moves)) > peak - 1
        widths = widths * 2.0 ** np.where(near, power, -power)
    return widths
