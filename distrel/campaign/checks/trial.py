"""`distrel check`: a job's tails, and a few runs of its model, here or in one short worker job."""

import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from distrel.arrays import Floats
from distrel.batch.profile import Profile
from distrel.batch.scripts import Scripts
from distrel.batch.site import Site
from distrel.campaign.checks import coupling
from distrel.errors import DistrelError, InputError, Say
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.execution.simulator import Simulator
from distrel.job.job import Job
from distrel.notes import Note
from distrel.problem.distributions.marginal import Marginal
from distrel.results.result import describe_point
from distrel.sampling.seeds import run_seeds
from distrel.simulation.model import Model
from distrel.simulation.outcome import Outcome

QUANTILES = {"0.0001%": 1e-6, "0.1%": 1e-3, "median": 0.5, "99.9%": 1 - 1e-3, "99.9999%": 1 - 1e-6}
_ROUNDING = 1e-6
"""Of an output's size. A parallel solver's sums may differ by less from run to run."""
_STEP, _FAR = 2.0, 4.75
"""In standard deviations. The far one reaches the outermost of the quantiles."""
_START_SECONDS = 600
"""Of the job's wall time, on top of the model's `timeout`."""


@dataclass(frozen=True)
class Trial:
    outputs: dict[str, Floats]
    """One value for a number."""
    margins: dict[str, float]
    fails: bool
    seconds: float


def quantiles(marginal: Marginal) -> list[float]:
    return [float(x) for x in marginal.to_physical(ndtri(list(QUANTILES.values())))]


def run_at_medians(job: Job, cluster: Path | None = None, say: Say = print) -> Trial:
    """In this process, or in a worker job of the profile `cluster`."""
    x = _medians(job)[None]
    outcome = _rehearse(job, _seeded(job, x), cluster, say) if cluster else _simulate(job, x)
    lengths = job.model.settings.lengths
    where = describe_point(job.space.as_written(x[0]), digits=17)
    if failure := outcome.failures_given(lengths).get(0):
        message = f"The model failed at the medians ({where}):\n{failure}"
        if failure.cause == "missing_output" and job.model.output_names is None:
            file = f"{job.source}: " if job.source else ""
            raise InputError(
                f"{file}limit_states: use only the names of variables and of outputs that "
                f"the model gives. {message}"
            )
        raise DistrelError(message)
    outputs = outcome.outputs
    system = job.system(list(outputs))
    g = job.limit_values(x, outputs)[0]
    margins = dict(zip(system.names, g.tolist(), strict=True))
    values = {name: float(column[0]) for name, column in outputs.items() if column.ndim == 1}
    if undefined := [name for name, margin in margins.items() if not np.isfinite(margin)]:
        raise DistrelError(
            f"The limit state {undefined[0]} is not a finite number at the medians "
            f"({where}{', ' * bool(values)}{describe_point(dict(values), digits=6)}). Look for a "
            "division by zero, or a root or logarithm of a negative number."
        )
    flat = {name: column.ravel() for name, column in outputs.items()}
    return Trial(flat, margins, bool(system.combine(g) <= 0), outcome.ended - outcome.started)


def repeat_medians(job: Job, medians: Trial) -> Note | None:
    """Run the medians twice more. A warning if the model's randomness is not as the job says."""
    outcome = _simulate(job, np.tile(_medians(job), (2, 1)))
    if failure := next(iter(outcome.failures.values()), None):
        return Note.of("failed_trial", where="the medians, run again", message=failure.message)

    def differing(row: int) -> list[str]:
        return [
            name
            for name in job.needed_outputs or medians.outputs
            if _differs(medians.outputs[name], outcome.outputs[name][row].ravel())
        ]

    again, other = differing(0), differing(1)
    if not job.stochastic and (again or other):
        return Note.of("undeclared_randomness", name=(again or other)[0])
    if again:
        return Note.of("unseeded_randomness", name=again[0])
    return Note.of("idle_seed") if job.stochastic and not other else None


def runs_to_vary(job: Job) -> int:
    """How many `vary_inputs` takes if all is well."""
    return 0 if job.model.is_empty else len(coupling.suspects(job)) + 1


def vary_inputs(job: Job, medians: Trial) -> list[Note]:
    """Move each input by itself, and then all. Warnings on what had no effect."""
    space, inputs = job.space, coupling.suspects(job)
    rng = np.random.default_rng(0)
    base = _medians(job)
    seen, warnings = [medians.outputs], []

    def run(x: Floats) -> dict[str, Floats] | None:
        outcome = _simulate(job, x[None])
        if failure := outcome.failures.get(0):
            where = describe_point(space.as_written(x), digits=6)
            kept = f" Its files are in {failure.folder}" if failure.folder else ""
            message = f"{failure.message}.{kept}"
            warnings.append(Note.of("failed_trial", where=where, message=message))
            return None
        traits = outcome.traits.get(0, {})
        notes = [Note.of("old_results", file=file) for file in traits.get("leftovers", ())]
        notes += [Note.of("appended_file", file=file) for file in traits.get("appended", ())]
        warnings.extend(note for note in notes if note not in warnings)
        seen.append({name: values.ravel() for name, values in outcome.outputs.items()})
        return seen[-1]

    def idle(name: str, x: Floats, outputs: dict[str, Floats], step: float) -> bool:
        other = run(_moved(job, x, inputs[name], step))
        return other is not None and all(_same(outputs, other, n) for n in other)

    unmoved = [name for name in inputs if idle(name, base, medians.outputs, _STEP)]
    u = rng.choice([-1, 1], len(base)) * rng.uniform(0.5, 1.5, len(base))
    elsewhere = job.allowed(space.to_physical(u))
    # At the medians a factor may be zero, and the least of two parts hides a step of the other.
    tries = [(base, medians.outputs, step) for step in (-_STEP, _FAR, -_FAR)]
    if (outputs := run(elsewhere)) is not None:
        tries[1:1] = [(elsewhere, outputs, step) for step in (-_STEP, _STEP)]
    unmoved = [name for name in unmoved if all(idle(name, *each) for each in tries)]
    still = [
        name
        for name in job.needed_outputs or medians.outputs
        if len(seen) > 1 and all(_same(seen[0], other, name) for other in seen)
    ]
    evidence = f"is the same at all {len(seen)} points tried"
    warnings += [coupling.still_output(job, name, evidence) for name in still]
    return warnings + [coupling.idle_input(job, name) for name in unmoved]


def _medians(job: Job) -> Floats:
    """With the constants of a sweep or a design as they are written, if that is allowed."""
    u = np.zeros(job.space.dimension)
    if question := job.question:
        u[question.space.dimension :] = question.to_standard(question.nearest(question.written))
    return job.allowed(job.space.to_physical(u))


def _moved(job: Job, x: Floats, columns: list[int], step: float) -> Floats:
    """With another value of one input. A discrete one may have to go far, or the other way."""
    space = job.space
    for u in np.array([step, -step, 2.5 * step, -2.5 * step]) / np.sqrt(len(columns)):
        moved = x.copy()
        for column in columns:
            moved[column] = space.distribution(space.names[column], x).to_physical(u)
        moved[columns] = job.allowed(moved)[columns]
        if (moved != x).any():
            break
    return moved


def _same(first: dict[str, Floats], second: dict[str, Floats], name: str) -> bool:
    return np.array_equal(first.get(name, ()), second.get(name, ()), equal_nan=True)


def _differs(first: Floats, second: Floats) -> bool:
    rounding = _ROUNDING * np.abs(first).max()
    return first.shape != second.shape or bool((np.abs(first - second) > rounding).any())


def _seeded(job: Job, x: Floats) -> Floats:
    """Every first row gets the same seed, so that runs differ by their inputs alone."""
    return np.column_stack([x, run_seeds(np.arange(len(x)))]) if job.stochastic else x


def _simulate(job: Job, x: Floats) -> Outcome:
    placement = Placement(workers=0)
    placement.check(job.model)
    workspace = Path(tempfile.mkdtemp(prefix="distrel-check-"))
    outcomes: list[Outcome] = []
    try:
        with open_compute(placement, job.model, workspace) as simulator:
            simulator.start(0, _seeded(job, x))
            outcomes = _wait(simulator, print, bool)
    finally:
        # The folder of a solver that failed is what the user needs to see.
        if not any(failure.folder for found in outcomes for failure in found.failures.values()):
            shutil.rmtree(workspace, ignore_errors=True)
    return outcomes[0]


def _rehearse(job: Job, x: Floats, cluster: Path, say: Say) -> Outcome:
    """Raises `DistrelError` with whatever would keep a submitted campaign from working."""
    placement = Placement(cluster=cluster)
    placement.check_request(job.model)
    placement.check_tools(job.model)
    profile = placement.profile
    assert profile is not None
    # Here, because this is where the campaign would be.
    workspace = Path(tempfile.mkdtemp(prefix="distrel-check-", dir=Path.cwd()))
    scripts = Scripts(profile, Site(workspace), job.model.settings, Path.cwd())
    placement = replace(placement, cluster=_one_short_job(profile, job.model))
    needed = [str(job.folder / name) for name in job.model.sources]
    try:
        scripts.vet()
        if profile.has_worker_jobs:
            say("Waiting for a worker job to start.")
        with open_compute(placement, job.model, workspace, failed_starts=1) as simulator:
            _wait(simulator, say, lambda: simulator.slots_present > 0)
            one = list(simulator.client.nthreads())[:1]
            # A copy, without the batch systems that it has cached for this machine.
            facts = job.model.portable(), needed, replace(scripts), _versions()
            [(host, problems)] = simulator.client.run(inspect_node, *facts, workers=one).values()
            if problems:
                raise DistrelError("\n".join([f"The job started on {host}, but:", *problems]))
            say(f"A worker on {host} has the files, the programs and the network that it needs.")
            simulator.start(0, x)
            [outcome] = _wait(simulator, say, bool)
    except DistrelError as error:
        raise type(error)(f"{cluster}: {error}\nThe job's files are in {workspace}") from None
    except BaseException:
        shutil.rmtree(workspace, ignore_errors=True)
        raise
    if not outcome.failures:
        shutil.rmtree(workspace, ignore_errors=True)
    return outcome


def inspect_node(
    model: Model, needed: Sequence[str], scripts: Scripts, versions: str
) -> tuple[str, list[str]]:
    """On a worker: its host, and what is wrong there."""
    from distrel.execution.worker import cpu_shortage

    problems = []
    if shortage := cpu_shortage():
        problems.append(f"- {shortage[0].upper()}{shortage[1:]}")
    if unseen := [path for path in needed if not os.access(path, os.R_OK)]:
        problems.append(f"- It cannot read {unseen[0]}. Put the job on a shared file system.")
    if _versions() != versions:
        problems.append(
            f"- Its Python, {sys.executable}, has {_versions()}, and this one has {versions}. "
            "Make them the same, or set `python` in the profile."
        )
    try:
        model.check_program()
    except DistrelError as error:
        problems.append(f"- {error} A `setup` line of the profile can load its module.")
    if scripts.profile.kind != "local":
        try:
            scripts.controllers_system.prove_access(scripts.controller())
        except DistrelError as error:
            problems.append(
                f"- Jobs cannot be submitted from there, as `distrel submit` needs: {error} "
                "`distrel run --cluster` submits from this machine instead."
            )
    return socket.gethostname(), problems


def _one_short_job(profile: Profile, model: Model) -> Profile:
    if profile.kind == "local":
        settings = model.settings
        return profile.model_copy(update={"jobs": 1, "cores": settings.ranks * settings.cores})
    assert profile.walltime
    walltime = min(profile.walltime, _START_SECONDS + (model.settings.timeout or profile.walltime))
    kind = profile.kind.removesuffix("-allocation")
    return profile.model_copy(update={"kind": kind, "jobs": 1, "walltime": walltime})


def _wait(simulator: Simulator, say: Say, is_over: Callable[[], bool]) -> list[Outcome]:
    said = None
    while not ((outcomes := simulator.wait(0.5)) or is_over()):
        if (trouble := simulator.trouble) and trouble != said:
            say(said := trouble)
    return outcomes


def _versions() -> str:
    packages = [f"{name} {version(name)}" for name in ("dask-distrel", "distributed")]
    return ", ".join([f"Python {sys.version_info.major}.{sys.version_info.minor}", *packages])
