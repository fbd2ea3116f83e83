"""One sitting of a campaign: start the workers, run the loop, and record how it ended.

There is one loop: ask, record the points, run them, record the results, tell.
"""

import json
import math
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from distrel.batch.continuation import Succession
from distrel.campaign.checks.coupling import CouplingChecks
from distrel.campaign.checks.suspects import SuspectRuns
from distrel.campaign.dispatch import Dispatcher
from distrel.campaign.faults.failures import FailureWatch, reopen_fatal_failures
from distrel.campaign.halting import Halt, Interrupted, Stopper
from distrel.campaign.learner import Learner, make_method, store_estimate
from distrel.campaign.prepare import Opened
from distrel.campaign.progress import Progress, Snapshot
from distrel.errors import DistrelError
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.execution.scoring import CampaignScorer
from distrel.execution.simulator import Simulator
from distrel.methods.base import Method, Proposal, Study, Verdict
from distrel.results.result import Result
from distrel.results.view import read_result
from distrel.sampling.estimate import Estimate
from distrel.storage.campaign import Activity, Writer
from distrel.storage.rounds import Round

_RECENT = 100
POLL_SECONDS = 0.2
ANNOUNCE_SECONDS = 1.0
BUDGET_SPENT = Verdict(converged=False, reason="max_calls")
SUSPECT = Verdict(converged=False, reason="suspect_runs")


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
    job, writer, receipts = opened.job, opened.writer, opened.receipts
    on_error = job.model.settings.on_error
    for warning in job.warnings:
        progress.warn(f"warning: {warning}")
    stopper.check()
    reopen_fatal_failures(writer, on_error)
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
        verdict = Loop(opened, method, simulator, stopper, progress).run()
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


@dataclass
class Loop:
    """Batch mode asks when every point has its result. Asynchronous mode asks whenever a result
    has freed a slot. Nothing else tells the two apart."""

    opened: Opened
    method: Method
    simulator: Simulator
    stopper: Stopper
    progress: Progress

    def __post_init__(self) -> None:
        self._job = job = self.opened.job
        self._writer = writer = self.opened.writer
        warn = self.progress.warn
        self._learner = Learner(self.method, writer)
        self._dispatcher = Dispatcher(self.opened, self.simulator, self.method.bulk, warn)
        self._failures = FailureWatch(writer, job.model.settings.on_error, warn)
        self._coupling = CouplingChecks(job, writer, warn)
        self._suspects = SuspectRuns(job, writer, warn)
        last = json.loads(writer.marker.estimate)
        self._estimate = Estimate(
            last.get("pf"), last.get("interval"), calls_needed=last.get("calls_needed")
        )
        self._activity = Activity("running")
        self._announced = -math.inf
        self._thinking = 0.0
        self._notice: str | None = None

    def run(self) -> Verdict:
        try:
            return self._iterate()
        except BaseException as error:
            self.stopper.note(error)
            self._keep_finished_work()
            raise

    def _iterate(self) -> Verdict:
        asynchronous = self._job.method.asynchronous
        self._dispatcher.top_up()
        if not asynchronous:
            self._await_results(eager=False)
        while True:
            answer = self._ask()
            verdict = self._submit(answer) if isinstance(answer, Proposal) else answer
            if verdict is not None and self._dispatcher.idle:
                self._conclude()
                return SUSPECT if self._suspects.hinge(self._estimate.pf) else verdict
            # A verdict reached while simulations run is provisional. They are paid for, so they
            # finish, and the method judges again with their results.
            self._await_results(eager=asynchronous and verdict is None)

    def _ask(self) -> Proposal | Verdict | None:
        """None if there is no point in asking before another result is in."""
        marker = self._writer.marker
        if marker.points and not marker.names.limit_states:
            if self._dispatcher.idle:
                self._failures.require_success()
            return None
        with self.stopper.abandonable():
            began = time.monotonic()
            self._learner.catch_up(self._dispatcher.limit)
            count = self._wanted_pending() - self._learner.pending
            if count <= 0:
                return None
            answer = self._learner.ask(count)
            self._thinking = time.monotonic() - began
            return answer

    def _wanted_pending(self) -> int:
        settings, slots = self._job.method, self.simulator.slots
        if not settings.asynchronous:
            return settings.batch or self._writer.header.batch or 1
        if settings.batch and settings.batch != slots:
            return settings.batch
        # Slots that come free while the method thinks find a point waiting. With simulations that
        # take far longer than the thinking, as most do, that is no point at all.
        freed = slots * self._thinking / self._dispatcher.seconds_each
        return slots + min(round(freed), slots // 4)

    def _await_results(self, eager: bool) -> None:
        """Wait for all results or, if `eager`, for the first."""
        while not self._dispatcher.idle:
            self._report()
            self.stopper.check()
            # Without Dask, the model itself runs inside this wait.
            with nullcontext() if self.simulator.client else self.stopper.abandonable():
                outcomes = self._dispatcher.wait(POLL_SECONDS)
            records = self._dispatcher.record(outcomes)
            if records is not None:
                self._suspects.see(records)
                self._failures.see(records)
                self._dispatcher.top_up()
                self._coupling.see(records)
                if eager:
                    break
        self._report()

    def _submit(self, proposal: Proposal) -> Verdict | None:
        writer, dispatcher = self._writer, self._dispatcher
        u = np.asarray(proposal.points, float)
        self._estimate = proposal.estimate
        if not len(u) and not dispatcher.idle:
            return None
        if not len(u) or not np.isfinite(u).all():
            raise DistrelError(
                f"The method {self._job.method.name} proposed no usable point. This is a fault "
                "in distrel. A new campaign with another method can reuse the evaluations."
            )
        room = dispatcher.limit - writer.marker.points
        if room < (1 if proposal.divisible else len(u)):
            return BUDGET_SPENT
        pf, cov = proposal.estimate.pf, proposal.estimate.cov
        lower, upper = proposal.estimate.interval or (None, None)
        entry = Round(len(u), dispatcher.calls, pf, lower, upper, cov, None, time.time())
        # All points are recorded, also beyond the budget: a larger budget then carries on as if
        # it had been there from the start.
        estimate = store_estimate(proposal.estimate, self._job)
        x = self._job.allowed(self._learner.to_physical(u))
        writer.propose(u, x, entry, self._learner.memory, estimate)
        dispatcher.top_up()
        seconds = time.monotonic() - dispatcher.last_result
        writer.rounds.set_controller_seconds(writer.marker.rounds - 1, seconds)
        return None

    def _conclude(self) -> None:
        """The memory of this last `ask` is not kept, so a resume asks the same question again."""
        with self.stopper.abandonable():
            self._estimate = self._learner.conclude()
        self._coupling.conclude(self._estimate.pf)
        estimate = store_estimate(self._estimate, self._job)
        self._writer.commit(replace(self._writer.marker, estimate=estimate))

    def _keep_finished_work(self) -> None:
        # A signal to the process group reaches the models too, so their failures prove nothing.
        outcomes = [o for o in self.simulator.cancel() if o.ticket >= 0 and not o.failures]
        with suppress(DistrelError):  # The receipts remain, and the first error matters more.
            self._dispatcher.record(outcomes)

    def _report(self) -> None:
        dispatcher, present = self._dispatcher, self.simulator.slots_present
        running, waiting = min(dispatcher.tasks, present), present == 0 and not dispatcher.idle
        succession = self.stopper.succession
        trouble = self.simulator.trouble or (succession.trouble if succession else None)
        notice = dispatcher.triage.outage or trouble
        if notice != self._notice and notice and not dispatcher.triage.outage:
            self.progress.warn(notice[0].upper() + notice[1:])
        self._notice = notice
        counts = self._writer.marker.rounds, dispatcher.calls, dispatcher.failed_calls
        aims = self._job.method.max_calls, self._job.method.tolerance
        self.progress.update(Snapshot(*counts, running, waiting, self._estimate, *aims))
        activity = Activity("running", error=notice, running=running)
        if waiting or dispatcher.triage.stalled:
            activity = Activity("waiting", error=notice)
        due = time.monotonic() > self._announced + ANNOUNCE_SECONDS
        if activity.state != self._activity.state or (due and activity != self._activity):
            self._writer.control.announce(activity)
            self._activity, self._announced = activity, time.monotonic()
