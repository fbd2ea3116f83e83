"""Gives each simulation GPUs of its own, among all the workers and campaigns of a job or a user."""

import fcntl
import os
import socket
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distrel.errors import DistrelError
from distrel.simulation.outcome import Cancelled

VARIABLES = (
    "CUDA_VISIBLE_DEVICES",
    "ROCR_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "ZE_AFFINITY_MASK",
    "GPU_DEVICE_ORDINAL",
)
_JOB_VARIABLES = ("SLURM_JOB_ID", "SLURM_STEP_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")


def visible() -> list[str]:
    """The GPUs that this process may use."""
    for name in VARIABLES:
        if name in os.environ:
            return [
                gpu for gpu in os.environ[name].split(",") if gpu not in ("", "-1", "NoDevFiles")
            ]
    return [str(number) for number, _ in enumerate(Path("/dev").glob("nvidia[0-9]*"))]


def showing(gpus: Sequence[str]) -> dict[str, str]:
    """The environment in which a program sees only these."""
    lists = {name: os.environ[name] for name in VARIABLES if name in os.environ}
    ours = next(iter(lists.values()), None)
    names = [name for name in lists if lists[name] == ours] or VARIABLES[:1]
    return dict.fromkeys([*names, "DISTREL_GPUS"], ",".join(gpus))


@contextmanager
def claim(count: int, cancelled: threading.Event, preferred: Sequence[str]) -> Iterator[list[str]]:
    """Wait for so many. A claim is a lock on a file, so it ends with its process."""
    gpus = sorted(visible(), key=lambda gpu: gpu not in preferred)
    if len(gpus) < count:
        raise DistrelError(
            f"model.gpus is {count}, but {len(gpus)} can be seen here. Ask for them with `gpus` in "
            "the cluster profile, or list this machine's in CUDA_VISIBLE_DEVICES."
        )
    while True:
        with ExitStack() as locks:
            taken = []
            for gpu in gpus:
                with suppress(BlockingIOError):
                    file = locks.enter_context(_lock_file(gpu).open("a"))
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    taken.append(gpu)
                if len(taken) == count:
                    yield taken
                    return
        if cancelled.wait(0.2) or cancelled.is_set():
            raise Cancelled


def _lock_file(gpu: str) -> Path:
    # Where a batch system hides other jobs' devices, every job calls its first one 0.
    job = [os.environ.get(name, "") for name in _JOB_VARIABLES]
    name = "-".join(
        filter(None, ["distrel-gpu", str(os.getuid()), socket.gethostname(), *job, gpu])
    )
    return Path(tempfile.gettempdir(), name.replace("/", "_"))
