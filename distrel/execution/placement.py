"""Where the user asked a campaign to run, and what cannot work there."""

import os
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from distrel.batch.dask_internals import is_open
from distrel.batch.dialects import DIALECTS
from distrel.batch.profile import Profile, lay_out, load_profile
from distrel.errors import InputError, about
from distrel.simulation.model import Model

_WORKER_LIMIT = 1024


@dataclass(frozen=True)
class Placement:
    """With nothing set: a LocalCluster that fills this machine."""

    workers: int | None = None
    cluster: str | os.PathLike[str] | Profile | None = None
    scheduler: str | None = None
    """An address, or the path of a scheduler file."""
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    client: Any = None

    @property
    def tls(self) -> tuple[Path | None, ...]:
        return self.tls_ca_file, self.tls_cert, self.tls_key

    @cached_property
    def profile(self) -> Profile | None:
        if isinstance(self.cluster, str | os.PathLike):
            return load_profile(Path(self.cluster))
        return self.cluster

    def check(self, model: Model) -> None:
        """Refuse what cannot work, before anything is started or written."""
        self.check_request(model)
        kind = self.profile.kind if self.profile else None
        if kind == "slurm-allocation" and "SLURM_JOB_ID" not in os.environ:
            raise InputError(
                f"{self.cluster}: kind: 'slurm-allocation' runs inside a Slurm job. "
                "Use 'distrel submit', or run this under salloc or sbatch."
            )
        self.check_tools(model)
        if self.workers != 0:
            model.portable()
        if self.scheduler:
            from distrel.execution.connection import connect  # Dask is slow to import.

            with connect(self.scheduler, self.tls):
                pass

    def check_request(self, model: Model) -> None:
        """The part of `check` that does not depend on this machine."""
        choices = {"--workers": self.workers, "--cluster": self.cluster}
        choices |= {"--scheduler": self.scheduler, "client": self.client}
        if len(given := [name for name, value in choices.items() if value is not None]) > 1:
            raise InputError(f"{' and '.join(given)} exclude each other. Give only one.")
        if self.workers is not None and not 0 <= self.workers <= _WORKER_LIMIT:
            raise InputError(f"--workers: must be from 0 to {_WORKER_LIMIT}, not {self.workers}.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("--scheduler: is empty. Give an address or a scheduler file.")
        if (self.tls_ca_file or self.tls_cert or self.tls_key) and not self.scheduler:
            raise InputError("the --tls options belong to --scheduler. Add it, or leave them out.")
        if self.client is not None:
            if not hasattr(self.client, "submit") or getattr(self.client, "asynchronous", True):
                raise InputError("client: must be a distributed.Client that is not asynchronous.")
            if not is_open(self.client):
                raise InputError("client: it is closed. Connect a new one.")
        if self.profile:
            with about(self.cluster):
                lay_out(self.profile, model.settings)

    def check_tools(self, model: Model) -> None:
        """Refuse a missing program. On a batch system's nodes, only the set-up lines can tell."""
        if self.profile and self.profile.kind != "local":
            if not shutil.which(program := DIALECTS[self.profile.kind].submit):
                raise InputError(
                    f"{self.cluster}: kind: '{self.profile.kind}' needs the command '{program}', "
                    "which was not found. Run this on a login node of the cluster."
                )
        elif not (self.scheduler or self.client or (self.profile and self.profile.setup)):
            model.check_program()
