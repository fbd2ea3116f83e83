"""Scoring through Dask and Zarr."""

import pickle
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from distributed import Client

from benchmarks.speed.crowd import Sleeping, Undrawn, crowd
from benchmarks.speed.scoring import trained
from distrel.execution.scoring import CampaignScorer
from distrel.gp import compiled
from distrel.sampling.densities import StandardNormal
from distrel.sampling.population import Population
from distrel.surrogate.passes import PassTask, learning_pass

CROWD = 256
FINAL_PASS = {"reach": 2.0, "keep": 1}


def workers(folder, samples=10**8):
    surrogate, _ = trained("four-branch-6", "ak-mcs", 100, population=1_000_000, batch=4)
    compiled.available()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    runs = {1: [], 2: []}
    for seed, size in enumerate([1, 2] * 2):
        # Each run's gigabytes go before the next, which would else pay for their way to the disk.
        with (
            TemporaryDirectory(dir=folder) as campaign,
            Client(n_workers=size, threads_per_worker=1, **loopback) as client,
        ):
            client.run(compiled.available)
            scorer = CampaignScorer(client, Path(campaign), 2 * 10**9, lambda done, total: None)
            learning_pass(scorer, Population(StandardNormal(2), 9, 10**6), surrogate)  # imports
            runs[size].append(
                timed(scorer, Population(StandardNormal(2), seed, samples), surrogate)
            )
    one, two = min(runs[1]), min(runs[2])
    yield (
        f"Two workers against one: {samples:.0e} samples drawn, written to Zarr and scored",
        f"{one[0] / two[0]:.2f} times ({one[0]:.1f} s, {two[0]:.1f} s); the workers use "
        f"{one[2]:.1f} and {two[2]:.1f} CPU s, the controller {one[1]:.1f} and {two[1]:.1f}",
    )


def timed(scorer, population, surrogate, **options):
    """A pass's seconds: on the clock, of this process, and of the workers' processes."""
    began = np.array([time.perf_counter(), time.process_time(), hosting()])
    learning_pass(scorer, population, surrogate, **options)
    return tuple([time.perf_counter(), time.process_time(), hosting()] - began)


def hosting():
    """The processor seconds that the workers' processes have used."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())


def scale(folder, size=CROWD):
    """Each of `size` workers has the share of the pass that it would have among 256."""
    surrogate, _ = trained("oscillator", "ak-mcs", 100, population=1_000_000, batch=8)
    population = Population(StandardNormal(6), 1, 10**10 * size // CROWD)
    task = PassTask(surrogate, population, **FINAL_PASS)
    task(population.chunk(0), population.density, 0)  # loads the compiled kernel
    began = time.process_time()
    summaries = [task(population.chunk(index), population.density, index) for index in range(64)]
    chunk = (time.process_time() - began) / len(summaries)
    work = chunk * population.chunks
    yield (
        "A pass with 6 variables and 100 points, on one core",
        f"{1e3 * chunk:.1f} ms for a chunk of {population.chunk_size:,} samples, so {work:,.0f} s "
        f"for {population.count:.1e}; the surrogate is {len(pickle.dumps(task)) / 1e3:.0f} kB",
    )
    usual = {**task.merge(summaries[:8]), "sums": summaries[0]["sums"]}
    with crowd(size, folder) as client:
        scorer = Sleeping(CampaignScorer(client, folder, 0, lambda done, total: None), usual, chunk)
        first = Undrawn(population.density, 0, 4 * size * population.chunk_size)
        learning_pass(scorer, first, surrogate, **FINAL_PASS)  # imports and connections
        whole = Undrawn(population.density, 1, population.count)
        wall, used, hosted = timed(scorer, whole, surrogate, **FINAL_PASS)
    yield (
        f"That pass on {size} Dask workers here, which sleep that long",
        f"{wall:.1f} s, {work / size / wall:.0%} efficiency; the scheduler and the controller "
        f"use {used / wall:.2f} cores, and the workers {hosted / wall:.2f}",
    )
