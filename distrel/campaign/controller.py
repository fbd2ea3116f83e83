"""One sitting of a campaign: start the workers, run the loop, and record how it ended."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from distrel.batch.continuation import Succession
from distrel.campaign.faults.failures import reopen_fatal_failures
from distrel.campaign.halting import Halt, Interrupted, Stopper
from distrel.campaign.learner import make_method
from distrel.campaign.loop import Loop
from distrel.campaign.prepare import Opened
from distrel.campaign.progress import Progress
from distrel.errors import DistrelError
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.execution.receipts import ReceiptBox
from distrel.execution.scoring import CampaignScorer
from distrel.methods.base import Study, Verdict
from distrel.results.result import Result
from distrel.results.view import read_result
from distrel.storage.campaign import Activity, Writer

_RECENT = 100


def conduct(
    opened: Opened,
    placement: Placement,
    progress: Progress | None = None,
    succession: Succession | None = None,
) -> Result:
    """Run until there is an answer or a reason to stop. A batch job gives its `succession`."""
    writer, control = opened.writer, opened.writer.control
    if opened.settled:
        return read_result(writer, control.activity())
    stopper = Stopper(control, opened.job.run.max_time, succession)
    with stopper.catching_signals():
        try:
            control.announce(Activity("running"))
            verdict = _work(opened, placement, stopper, progress or Progress())
            ending = Activity("converged" if verdict.converged else "unconverged", verdict.reason)
        except Halt as halt:
            ending = Activity("stopped", halt.reason)
        except Exception as error:
            with suppress(DistrelError):  # As on a full disk, which is then the error to report.
                control.announce(Activity("failed", "error", str(error) or repr(error)))
            raise
        stopper.closing = True
        control.announce(ending)
    result = read_result(writer, ending)
    if stopper.signal is not None and ending.stop_reason == "interrupted":
        raise Interrupted(stopper.signal, result)
    return result


def _work(opened: Opened, placement: Placement, stopper: Stopper, progress: Progress) -> Verdict:
    job, writer = opened.job, opened.writer
    on_error = job.model.settings.on_error
    for warning in job.warnings:
        progress.warn(f"warning: {warning}")
    stopper.check()
    reopen_fatal_failures(writer, on_error)
    receipts = ReceiptBox(writer.control.receipts, writer.header.model)
    if _budget_is_spent(writer, job.method.max_calls):
        placement = Placement(workers=0)  # Nothing will run, so no queue is worth waiting in.
        if job.method.max_calls and not opened.method:
            progress.warn(
                f"No simulation can run, as all {job.method.max_calls:,} of method.max_calls are "
                "spent. The estimate is only worked out again. Raise that budget to go on."
            )

    with open_compute(placement, job.model, opened.path, receipts, stopper.succession) as simulator:
        if placement.profile and (seconds := _longest_recent(writer)):
            simulator.expect(seconds)

        def watch(done: int, total: int) -> None:
            progress.scoring(done, total)
            stopper.check()
            simulator.check()

        if writer.header.batch is None and job.method.max_calls:
            batch = job.method.batch or simulator.slots
            writer.set_header(replace(writer.header, batch=batch))
        study = Study(
            space=job.space,
            scorer=CampaignScorer(simulator.client, opened.path, job.run.disk_budget, watch),
            seed=writer.header.seed,
            options=job.method.options,
            tolerance=job.method.tolerance,
            population=job.method.population,
            on_error=on_error,
        )
        method = opened.method(study) if opened.method else make_method(job, study)
        verdict = Loop(opened, method, simulator, receipts, stopper, progress).run()
    if verdict.converged:
        receipts.clear()
    return verdict


def _budget_is_spent(writer: Writer, max_calls: int) -> bool:
    """Rows before the limit may be pending while later ones, from a larger budget, are not."""
    limit = writer.marker.reused + max_calls
    return writer.marker.points >= limit and all(s.all() for s in writer.table.statuses(0, limit))


def _longest_recent(writer: Writer) -> float:
    """Seconds. A worker near the end of its wall time must not be given as much."""
    start = max(writer.marker.points - _RECENT, writer.marker.reused)
    spans = (chunk.ended - chunk.started for chunk in writer.table.read(start))
    return max((float(np.nan_to_num(span).max(initial=0)) for span in spans), default=0.0)
