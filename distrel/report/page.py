"""A campaign as one HTML page that needs no network, no script and none of the job's code."""

import json
from collections.abc import Collection, Iterator
from datetime import UTC, datetime

import jinja2
import numpy as np
from markupsafe import Markup

from distrel.arrays import Json
from distrel.files.text import printable
from distrel.job.inputs.columns import accounts
from distrel.job.tables import MethodTable
from distrel.problem.design_values import characteristic_values
from distrel.problem.summary import listings, single_variables
from distrel.report import arrays, curves, diagnostics, history, inputs, outputs, slices, wording
from distrel.report.drawing import house_style, inline
from distrel.report.evidence import Span, collect
from distrel.results.view import Campaign


def render(campaign: Campaign) -> str:
    result, found = campaign.result, collect(campaign)
    checks = diagnostics.leave_one_out(found.surrogate, result.shares) if found.surrogate else []
    space, spreads, profiles = found.space, outputs.distributions(found), arrays.profiles(found)
    with house_style():
        figures = {
            "sweep": curves.curves(result.sweep or ()),
            "fragility": curves.fragility(result),
            "life": result.life and curves.life(result, getattr(campaign.question, "target", None)),
            "convergence": history.convergence(campaign),
            "limit state": slices.limit_state(campaign, found),
            "leave-one-out": diagnostics.parity(checks),
            "fits to data": inputs.fits(space),
            "fields": inputs.fields(space, found.design),
            "arrays": arrays.along(profiles),
            "outputs": outputs.histograms(spreads),
            "timeline": history.timeline(found.spans),
        }
        drawings = {title: inline(figure, title) for title, figure in figures.items() if figure}
    tables = campaign.job["tables"]
    return (
        _templates()
        .get_template("report.html")
        .render(
            campaign=campaign,
            result=result,
            found=found,
            variables=single_variables(space),
            listings=listings(space),
            accounts=accounts(campaign.job),
            characteristic=characteristic_values(space),
            distributions=spreads,
            ranks=outputs.RANKS,
            most_outputs=outputs.MOST_OUTPUTS,
            profiles=profiles,
            bounded=np.isfinite([m.support for m in space.marginals]).any(),
            constants={
                k: v
                for k, v in tables["variables"].items()
                if not isinstance(v, dict) and k not in space.derived
            },
            expressions=tables.get("limit_states", {}),
            settings=list(_settings(campaign.job)),
            regions=sorted(result.regions, key=lambda region: -(region["share"] or 0)),
            checks=checks,
            drawings=drawings,
            usage=_usage(campaign, found.spans),
            written=datetime.now(UTC),
        )
    )


def _templates() -> jinja2.Environment:
    def visible(value: object) -> object:
        return (
            printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
        )

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("distrel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for style in ("number", "value_of", "scientific", "fixed", "percent"):
        environment.filters[style] = getattr(wording, style)
    return environment


def _settings(job: Json) -> Iterator[tuple[str, str]]:
    """The keys of the job that no table of the report shows."""
    if job["source"]:
        yield "job file", job["source"]
    if job["callable"]:
        yield "model", "a Python function"
    defaults = {"method": MethodTable().model_dump(include={"name", "tolerance"})}
    for table in ("model", "method", "run"):
        for key, value in (defaults.get(table, {}) | job["tables"].get(table, {})).items():
            yield f"{table}.{key}", json.dumps(value, ensure_ascii=False)


def _usage(campaign: Campaign, spans: Collection[Span]) -> dict[str, str]:
    if not spans:
        return {}
    tasks = {span[:3] for span in spans}
    _, starts, ends = map(np.array, zip(*tasks, strict=True))
    return {
        "First simulation": f"{datetime.fromtimestamp(starts.min(), UTC):%Y-%m-%d %H:%M} UTC",
        "First to last": wording.duration(ends.max() - starts.min()),
        "Simulating, summed": wording.duration((ends - starts).sum()),
        "Longest task": wording.duration((ends - starts).max()),
        "Choosing points": wording.duration(np.nansum(campaign.rounds()["controller_seconds"])),
    }
