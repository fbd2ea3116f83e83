"""The one loop: ask, record the points, run them, record the results, tell.

Batch mode asks when every point has its result. Asynchronous mode asks whenever a result has
freed a slot. Nothing else tells the two apart.
"""

import json
import math
import time
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from distrel.campaign.checks.coupling import CouplingChecks
from distrel.campaign.checks.suspects import SuspectRuns
from distrel.campaign.dispatch import Dispatcher
from distrel.campaign.faults.failures import FailureWatch
from distrel.campaign.halting import Stopper
from distrel.campaign.learner import Learner
from distrel.campaign.prepare import Opened
from distrel.campaign.progress import Progress, Snapshot
from distrel.errors import DistrelError
from distrel.execution.receipts import ReceiptBox
from distrel.execution.simulator import Simulator
from distrel.methods.base import Method, Proposal, Verdict
from distrel.results.estimates import store_estimate
from distrel.sampling.estimate import Estimate
from distrel.storage.campaign import Activity
from distrel.storage.rounds import Round

POLL_SECONDS = 0.2
ANNOUNCE_SECONDS = 1.0
BUDGET_SPENT = Verdict(converged=False, reason="max_calls")
SUSPECT = Verdict(converged=False, reason="suspect_runs")


class Loop:
    def __init__(
        self,
        opened: Opened,
        method: Method,
        simulator: Simulator,
        receipts: ReceiptBox,
        stopper: Stopper,
        progress: Progress,
    ) -> None:
        self._job = job = opened.job
        self._writer = writer = opened.writer
        self._simulator = simulator
        self._stopper = stopper
        self._progress = progress
        self._learner = Learner(method, writer)
        self._dispatcher = Dispatcher(job, writer, simulator, receipts, method.bulk, progress.warn)
        self._failures = FailureWatch(writer, job.model.settings.on_error, progress)
        self._coupling = CouplingChecks(job, writer, progress.warn)
        self._suspects = SuspectRuns(job, writer, progress.warn)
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
            self._stopper.note(error)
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
        with self._stopper.abandonable():
            began = time.monotonic()
            self._learner.catch_up(self._dispatcher.limit)
            count = self._wanted_pending() - self._learner.pending
            if count <= 0:
                return None
            answer = self._learner.ask(count)
            self._thinking = time.monotonic() - began
            return answer

    def _wanted_pending(self) -> int:
        settings, slots = self._job.method, self._simulator.slots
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
            self._stopper.check()
            # Without Dask, the model itself runs inside this wait.
            with nullcontext() if self._simulator.client else self._stopper.abandonable():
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
        lower, upper = proposal.estimate.interval or (math.nan, math.nan)
        entry = Round(
            points=len(u),
            calls=dispatcher.calls,
            pf=math.nan if pf is None else pf,
            lower=lower,
            upper=upper,
            cov=math.nan if cov is None else cov,
            controller_seconds=math.nan,
            time=time.time(),
        )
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
        with self._stopper.abandonable():
            self._estimate = self._learner.conclude()
        self._coupling.conclude(self._estimate.pf)
        estimate = store_estimate(self._estimate, self._job)
        self._writer.commit(replace(self._writer.marker, estimate=estimate))

    def _keep_finished_work(self) -> None:
        # A signal to the process group reaches the models too, so their failures prove nothing.
        outcomes = [o for o in self._simulator.cancel() if o.ticket >= 0 and not o.failures]
        with suppress(DistrelError):  # The receipts remain, and the first error matters more.
            self._dispatcher.record(outcomes)

    def _report(self) -> None:
        dispatcher, present = self._dispatcher, self._simulator.slots_present
        running, waiting = min(dispatcher.tasks, present), present == 0 and not dispatcher.idle
        succession = self._stopper.succession
        trouble = self._simulator.trouble or (succession.trouble if succession else None)
        notice = dispatcher.triage.outage or trouble
        if notice != self._notice and notice and not dispatcher.triage.outage:
            self._progress.warn(notice[0].upper() + notice[1:])
        self._notice = notice
        counts = self._writer.marker.rounds, dispatcher.calls, dispatcher.failed_calls
        aims = self._job.method.max_calls, self._job.method.tolerance
        self._progress.update(Snapshot(*counts, running, waiting, self._estimate, *aims))
        activity = Activity("running", error=notice, running=running)
        if waiting or dispatcher.triage.stalled:
            activity = Activity("waiting", error=notice)
        due = time.monotonic() > self._announced + ANNOUNCE_SECONDS
        if activity.state != self._activity.state or (due and activity != self._activity):
            self._writer.control.announce(activity)
            self._activity, self._announced = activity, time.monotonic()
