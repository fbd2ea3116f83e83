"""The answer of a campaign, and how it reads."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from html import escape
from statistics import NormalDist
from typing import Any, ClassVar

from distrel.arrays import Json
from distrel.files.text import printable
from distrel.results.fragility import lognormal_fit
from distrel.results.trace import Trace

_WHY_NOT = {
    None: "the campaign has not finished",
    "max_calls": "the budget of simulations ran out; resume with a larger method.max_calls",
    "max_time": "run.max_time ran out; resume to go on",
    "walltime": "the batch job's wall time ran out; resume to go on, unless that is queued",
    "stopped": "it was asked to stop; resume to go on",
    "interrupted": "it was interrupted; resume to go on",
    "error": "an error ended it",
    "population": "the population is too small for this Pf; raise method.population",
    "no_failure_found": "no failure was found, so there is only an upper bound",
    "failed_simulations": "the model gives no result at points that matter to Pf",
    "suspect_runs": "Pf hinges on runs that are unlike the others; the warnings say how",
    "stalled": "more simulations have ceased to narrow the interval",
    "noise": "the model's output is too noisy to place the limit state within the tolerance",
    "estimators_disagree": "two independent estimates of Pf disagree",
    "no_design_point": "the search found no design point",
    "curvature": "the limit state curves too sharply for this method",
    "lack_of_fit": "the response surface does not fit the model",
    "several_regions": "there are several failure regions, and this method sees only one",
    "sampling_error": "the sampling error stays above the tolerance",
    "infeasible": "no design within the bounds meets the targets, and this is the safest one found",
    "search_unfinished": "this design meets its targets, but a cheaper one may too",
}
_MOST_NAMED = 5
_MOST_RANKED_REGIONS = 3
_MOST_SWEPT = 25


@dataclass(frozen=True, repr=False)
class Result:
    """The attributes are the keys of `distrel run --json`, described in docs/commands.md."""

    name: str
    method: str
    seed: int
    calls: int
    failed_calls: int
    reused: int
    rounds: int
    converged: bool
    stop_reason: str | None
    pf: float | None = None
    interval: tuple[float, float] | None = None
    cov: float | None = None
    warnings: tuple[str, ...] = ()
    regions: tuple[Json, ...] = ()
    shares: dict[str, float] = field(default_factory=dict)
    sensitivity: Json | None = None
    sweep: tuple[Json, ...] | None = None
    design: Json | None = None
    failed_runs: Json | None = None
    calls_needed: int | None = None
    life: tuple[Json, ...] | None = None
    life_ends: float | None = None
    prior: Json | None = None
    posterior: Json | None = None
    predictive: Json | None = None
    verification: Json | None = None
    trace: ClassVar[Trace | None] = None
    """For a notebook to draw. It is no field, so it is neither compared nor in the JSON."""

    @property
    def beta(self) -> float | None:
        """The reliability index, where it is finite."""
        if self.pf is None or not 0 < self.pf < 1:
            return None
        return 0.0 - NormalDist().inv_cdf(self.pf)

    @property
    def fragility(self) -> Json | None:
        """The `median` and `dispersion` of a lognormal curve, where one fits the sweep."""
        return lognormal_fit(self.sweep or ())

    @property
    def summary(self) -> str:
        """Whether to trust the answer, in plain words."""
        if self.verification and not self.verification["agrees"]:
            return (
                "The verification contradicts the result: rely on its interval. A new campaign "
                "can learn from both, if method.reuse lists this one and its folder verification."
            )
        heed = " Read the warnings before you rely on it." if self.warnings else ""
        if not self.converged:
            why = _WHY_NOT.get(self.stop_reason)
            why = why or f"the method gave up ({self.stop_reason}); the warnings say why"
            if self.stop_reason == "no_failure_found" and self.failed_calls:
                why = "the system held in the runs that gave a result, but may fail in the others"
            if self.stop_reason == "infeasible":
                return f"Not converged: {why}. Widen the bounds, or relax the targets."
            if self.pf is None and self.interval is None:
                return f"Not converged: {why}. There is no estimate."
            return f"Not converged: {why}. Treat the estimate as provisional."
        if self.sweep:
            return f"Converged at each of the sweep's {len(self.sweep):,} points.{heed}"
        if self.interval is None:
            return (
                f"Converged, but {self.method} is an approximation that cannot measure its own "
                f"error: check it against a sampling method.{heed}"
            )
        lower, upper = self.interval
        if self.design:
            bounds = f"between {lower:.3g} and" if self.pf else "below"
            return (
                f"Converged: the cheapest design found that meets the targets has a Pf {bounds} "
                f"{upper:.3g} with 95% confidence.{heed}"
            )
        if not self.pf:
            found = "" if self.failed_calls else " with no failure found"
            return f"Converged{found}: Pf is below {upper:.3g}.{heed}"
        return f"Converged: Pf lies between {lower:.3g} and {upper:.3g} with 95% confidence.{heed}"

    def to_dict(self) -> Json:
        """Plain data that is strict JSON: None stands where a number is not finite."""
        first = {"pf": self.pf, "beta": self.beta, "interval": self.interval, "cov": self.cov}
        last = {"fragility": self.fragility, "summary": self.summary}
        document: Json = strict({**first, **asdict(self), **last})
        return document

    @classmethod
    def from_dict(cls, document: Json, trace: Trace | None = None) -> "Result":
        """Other keys are ignored."""
        given = {key.name: document[key.name] for key in fields(cls) if key.name in document}
        frozen: Json = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
        result = cls(**frozen)
        object.__setattr__(result, "trace", trace)
        return result

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        lines = [f"{self.name}: {self.summary}"]
        lines += [f"  {label:{width}}  {text}" for label, text in rows]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in self._rows()
        )
        verdict = f"<p><b>{escape(self.name)}</b>: {escape(self.summary)}</p>"
        return f"{verdict}{self.trace.html() if self.trace else ''}<table>{rows}</table>"

    def _rows(self) -> list[tuple[str, str]]:
        rows = _design_rows(self.design) if self.design else []
        if self.pf:
            rows.append(("Pf", f"{self.pf:.4g}"))
        elif self.interval:
            rows.append(("Pf", f"below {self.interval[1]:.3g}"))
        if self.beta is not None:
            rows.append(("beta", f"{self.beta:.3f}"))
        if self.interval:
            rows.append(("95% interval", "{:.4g} to {:.4g}".format(*self.interval)))
        if wider := self.predictive:
            rows.append(("predictive", _figures({**wider, "interval": wider["range"]})))
        if self.prior:
            rows.append(("without observations", _figures(self.prior)))
        calls = f"{self.calls:,} in {self.rounds:,} round{'s' * (self.rounds != 1)}"
        calls += f", {self.failed_calls:,} failed" if self.failed_calls else ""
        calls += f", and {self.reused:,} reused" if self.reused else ""
        rows.append(("calls", calls))
        if self.calls_needed and not self.converged:
            rows.append(("calls needed", f"{roughly(self.calls_needed)} in all, for the tolerance"))
        if check := self.verification:
            word = "agrees" if check["agrees"] else "contradicts the result"
            figures = _figures({**check, "beta": None})
            rows.append(("verification", f"{figures} from {check['calls']:,} calls: {word}"))
        rows.append(("method", f"{self.method}, seed {self.seed}"))
        for number, region in enumerate(self.regions, 1):
            where = describe_point(region["design_point"], digits=4)
            rows.append((f"region {number}", f"{_percent(region['share'])} of Pf, at {where}"))
        if len(self.shares) > 1:
            shares = (f"{name} {_percent(share)}" for name, share in by_size(self.shares))
            rows.append(("limit states", ", ".join(shares)))
        rows += [("matter most", text) for text in self._leading_variables()]
        for point in (swept := self.sweep or ())[:_MOST_SWEPT]:
            rows.append((f"at {describe_point(point['at'], digits=6)}", _figures(point)))
        if len(swept) > _MOST_SWEPT:
            rows.append(("and more", f"`distrel export --sweep` gives all {len(swept):,} points"))
        if fit := self.fragility:
            rows.append(
                ("fragility", "median {median:.4g}, dispersion {dispersion:.3g}".format(**fit))
            )
        rows += _life_rows(self.life, self.life_ends) if self.life else []
        return rows + [("warning", warning) for warning in self.warnings]

    def _leading_variables(self) -> list[str]:
        """By α in each of the largest regions. Without regions, by their effects on failure."""
        rankings = [
            (f"in region {number}", "alpha {:+.2f}", region["alpha"])
            for number, region in enumerate(self.regions[:_MOST_RANKED_REGIONS], 1)
            if region.get("alpha")
        ] or [("over all failures", "effect {:.2f}", effects(self.sensitivity))]
        texts = []
        for where, form, sizes in rankings:
            ranked = [(name, size) for name, size in by_size(sizes)[:_MOST_NAMED] if size]
            named = [f"{n} ({form.format(x)})" for n, x in ranked if abs(x / ranked[0][1]) >= 0.1]
            texts += [f"{where}: {', '.join(named)}"] if named else []
        return texts


def effects(sensitivity: Json | None) -> dict[str, float | None]:
    """Each variable's total effect, or its main effect where that is all there is."""
    entries = (sensitivity or {}).get("variables", {})
    return {name: (e["total"] or e["main"] or {}).get("value") for name, e in entries.items()}


def by_size(numbers: Mapping[str, float | None]) -> list[tuple[str, float | None]]:
    return sorted(numbers.items(), key=lambda item: -abs(item[1] or 0))


def _design_rows(design: Json) -> list[tuple[str, str]]:
    rows = [("design", describe_point(design["values"], digits=6))]
    rows += [("cost", f"{design['cost']:.6g}")] if design["cost"] is not None else []
    for target in design["targets"]:
        state = "missed" if target["met"] is False else "binds" if target["binds"] else ""
        aim = f"for a target of beta {target['target_beta']:.3g}" + (state and f": {state}")
        name = target["limit_state"] or target.get("over", "system")
        rows.append((f"target {name}", f"{_figures(target)}, {aim}"))
    return rows


def _life_rows(life: tuple[Json, ...], ends: float | None) -> list[tuple[str, str]]:
    """About ten periods, back from the last, and the first that misses the target."""
    rows, (time,) = [], life[0]["at"]
    for i, row in enumerate(life):
        if (len(life) - 1 - i) % math.ceil(len(life) / 10) == 0 or row["at"][time] == ends:
            text = f"{_figures(row)}; in that period {_figures(row['period'])}"
            rows.append((f"by {time} = {row['at'][time]:g}", text))
    if "met" in life[0]["period"]:
        missed = "met in every period" if ends is None else f"first missed at {time} = {ends:g}"
        rows.append(("target", missed))
    return rows


def _figures(case: Json) -> str:
    """Of a sweep's point or a design's target."""
    pf, beta, interval = case["pf"], case["beta"], case["interval"]
    if not (pf and interval):
        return f"Pf below {interval[1]:.3g}" if interval else "no estimate yet"
    text = "Pf {:.4g} ({:.3g} to {:.3g})".format(pf, *interval)
    return text if beta is None else f"{text}, beta {beta:.3f}"


def describe_point(point: Mapping[str, float | str | None], digits: int) -> str:
    """A field's terms, of which there may be hundreds, are given by their distance from 0."""
    words: dict[str, str] = {}
    distances: dict[str, float] = {}
    for name, value in point.items():
        field, _, term = name.rpartition(".term")
        if isinstance(value, str):
            words[name] = f"{name} = {value}"
        elif field and term.isdigit():
            distances[field] = math.hypot(distances.get(field, 0.0), value or 0.0)
            words[field] = f"{field} {distances[field]:.3g} standard deviations from its median"
        else:
            words[name] = f"{name} = {math.nan if value is None else value:.{digits}g}"
    return ", ".join(words.values())


def roughly(count: int) -> str:
    """A forecast, to two digits."""
    return f"about {round(count, 2 - len(str(count))):,}"


def strict(value: Any) -> Any:
    """JSON data with None for every number that is not finite."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _percent(share: float | None) -> str:
    return "an unknown share" if share is None else f"{share:.0%}"
