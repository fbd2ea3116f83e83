"""What distrel needs of Dask beyond its manual. CI runs these on the lowest and newest Dask."""

import asyncio
import logging
import os

from distrel.batch import dask_internals
from tests.support.campaigns import threaded_cluster


def test_the_state_of_a_client_and_a_worker_can_be_read():
    with threaded_cluster(workers=1, threads=3) as client:
        [worker] = client.cluster.workers.values()
        assert (dask_internals.threads(worker), dask_internals.is_closing(worker)) == (3, False)
        assert dask_internals.is_open(client)

        async def ask():
            return await client.nthreads()

        asked = asyncio.run_coroutine_threadsafe(ask(), dask_internals.event_loop(client))
        assert asked.result(60) == {worker.address: 3}
    assert (dask_internals.is_open(client), dask_internals.is_closing(worker)) == (False, True)


def test_the_machines_cores_are_counted():
    assert 1 <= dask_internals.machine_cores() <= os.cpu_count()


def test_dasks_logs_can_be_silenced(monkeypatch):
    handler, shown = logging.StreamHandler(), []
    monkeypatch.setattr(handler, "emit", lambda record: shown.append(record.msg))
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [handler])
    with dask_internals.silence():
        logging.getLogger("distributed.core").error("hidden")
    logging.getLogger("distributed.core").error("shown")
    assert shown == ["shown"]
