"""Gives each simulation GPUs of its own, among all the workers and campaigns of a job or a user."""

import os
import re
import socket
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distrel.errors import DistrelError
from distrel.simulation.outcome import Cancelled

_ROCR = "ROCR_VISIBLE_DEVICES"
VARIABLES = (
    "CUDA_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "ZE_AFFINITY_MASK",
    "GPU_DEVICE_ORDINAL",
    _ROCR,
)
"""On AMD's cards the last is applied first, and the others count among the GPUs that it leaves."""
_JOB_VARIABLES = ("SLURM_JOB_ID", "SLURM_STEP_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")
_DEVICES = Path("/dev")


def visible() -> list[str]:
    """The GPUs that this process may use."""
    if (listed := _listed()) is not None:
        return listed
    return [str(number) for number, _ in enumerate(_DEVICES.glob("nvidia[0-9]*"))]


def showing(gpus: Sequence[str]) -> dict[str, str | None]:
    """The environment in which a program sees only these. None removes a variable."""
    lists = {name: os.environ[name] for name in VARIABLES if name in os.environ}
    ours = next(iter(lists.values()), None)
    names = [name for name in lists if lists[name] == ours] or [VARIABLES[0]]
    chosen = names
    if _ROCR in names[1:]:  # Slurm sets them all alike, whoever made the cards.
        is_amd = (_DEVICES / "kfd").exists() and not (_DEVICES / "nvidiactl").exists()
        chosen = [_ROCR] if is_amd else names[:-1]
    return dict.fromkeys(names) | dict.fromkeys([*chosen, "DISTREL_GPUS"], ",".join(gpus))


def _listed() -> list[str] | None:
    """Those that the user or the batch system has named."""
    for name in VARIABLES:
        if name in os.environ:
            return [
                gpu for gpu in os.environ[name].split(",") if gpu not in ("", "-1", "NoDevFiles")
            ]
    for name, granted in sorted(os.environ.items()):
        # Grid Engine's resource map, whose ids a site writes as in "1", "gpu1" or "GPU-<uuid>".
        if re.fullmatch(r"SGE_HGR_(n?gpus?|cuda)", name, re.IGNORECASE):
            return [re.sub(r"^\D+(?=\d+$)", "", gpu) for gpu in granted.split()]
    return None


@contextmanager
def claim(count: int, cancelled: threading.Event, preferred: Sequence[str]) -> Iterator[list[str]]:
    """Wait for so many. A claim is a lock on a file, so it ends with its process."""
    import fcntl  # Not at the top, since Windows reads campaigns.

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
    name = f"distrel-gpu-{os.getuid()}-{socket.gethostname()}"
    if _listed() is None:  # Then all jobs see all the GPUs, though each has its own TMPDIR.
        return Path("/tmp", f"{name}-{gpu}")
    # Where a batch system hides other jobs' devices, every job calls its first one 0.
    job = [os.environ.get(variable, "") for variable in _JOB_VARIABLES]
    return Path(tempfile.gettempdir(), "-".join(filter(None, [name, *job, gpu])).replace("/", "_"))
