"""A campaign as one HTML page that needs no network, no script and none of the job's code."""

import time
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from distrel.job.inputs.columns import accounts
from distrel.job.tables import MethodTable
from distrel.problem.design_values import characteristic_values
from distrel.problem.summary import listings, single_variables
from distrel.report import arrays, curves, diagnostics, inputs, outputs, slices
from distrel.report.drawing import add_legend, house_style, inline
from distrel.report.evidence import Evidence, collect
from distrel.report.wording import fill
from distrel.results.view import Campaign

FIGURES: dict[str, Callable[[Evidence], Figure | None]] = {
    "fits to data": inputs.fits,
    "sweep": curves.sweep,
    "fragility": curves.fragility,
    "life": curves.life,
    "convergence": diagnostics.convergence,
    "fields": inputs.fields,
    "arrays": arrays.along,
    "outputs": outputs.histograms,
    "limit state": slices.limit_state,
    "leave-one-out": diagnostics.parity,
    "timeline": diagnostics.timeline,
}
"""A figure is a function, a line here and a place in a template. None means nothing to show."""


def draw(found: Evidence, name: str) -> Figure | None:
    with house_style():
        if figure := FIGURES[name](found):
            add_legend(figure)
    return figure


def draw_all(found: Evidence) -> dict[str, Figure]:
    return {name: figure for name in FIGURES if (figure := draw(found, name))}


def render(campaign: Campaign) -> str:
    found, tables = collect(campaign), campaign.job["tables"]
    method = MethodTable().model_dump(include={"name", "tolerance"}) | tables.get("method", {})
    return fill(
        "report.html",
        campaign=campaign,
        result=campaign.result,
        tables=tables,
        found=found,
        drawings={name: inline(figure, name) for name, figure in draw_all(found).items()},
        variables=single_variables(found.space),
        listings=listings(found.space),
        accounts=accounts(campaign.job),
        characteristic=characteristic_values(found.space),
        bounded=np.isfinite([law.support for law in found.space.marginals]).any(),
        distributions=outputs.distributions(found),
        ranks=outputs.RANKS,
        most_outputs=outputs.MOST_OUTPUTS,
        profiles=arrays.profiles(found),
        checks=diagnostics.leave_one_out(found),
        settings={"model": tables.get("model", {}), "method": method, "run": tables.get("run", {})},
        usage=diagnostics.usage(found),
        written=time.time(),
    )
