"""When failed simulations end a campaign, and when they are given another chance."""

import numpy as np

from distrel.arrays import Integers
from distrel.campaign.outcomes import first_failure
from distrel.errors import DistrelError, Say
from distrel.problem.inputs import Inputs
from distrel.storage.campaign import Store, Writer
from distrel.storage.evaluations import Records, Status

HOPELESS = 8
"""The model fails everywhere if it has failed at each of this many first points, and succeeded at
none. A model that fails on half of the space does that once in 256 campaigns."""


class ModelError(DistrelError):
    """The model failed, and the campaign cannot or may not go on."""


class FailureWatch:
    def __init__(self, writer: Writer, on_error: str, warn: Say) -> None:
        self._writer = writer
        self._on_error = on_error
        self._warn = warn
        self._early_failures = 0
        self._first: str | None = None

    def see(self, records: Records) -> None:
        """Look at rows that have just been recorded."""
        if not records.failed.any():
            return
        marker, labels = self._writer.marker, self._writer.header.space.get("labels", {})
        inputs = Inputs(marker.names.variables, labels=labels)
        if self._on_error == "stop":
            raise ModelError(
                f"The model failed at {first_failure(records, inputs)}\n"
                'The campaign has stopped, as model.on_error = "stop" asks. A resume tries this '
                "point again; with --set model.on_error=unknown it goes on without it."
            )
        if self._first is None:
            self._first = first_failure(records, inputs)
            self._warn(f"The model failed at {self._first}")
        # Counted by position, not by arrival: failures tend to come back sooner than results.
        early = records.point < marker.reused + HOPELESS
        self._early_failures += int(np.count_nonzero(records.failed & early))
        if self._early_failures >= HOPELESS:
            self.require_success()

    def require_success(self) -> None:
        if not has_succeeded(self._writer):
            raise ModelError(
                f"The model has failed at every point so far, first at {self._first}\n"
                "Put the model right, and resume: these points will be tried again. If it fails "
                "only in places, and these were unlucky, start a campaign with another seed."
            )


def has_succeeded(store: Store) -> bool:
    return any(chunk.ok.any() for chunk in store.table.read(store.marker.reused, details=False))


def failed_points(store: Store) -> Integers:
    """Where the model itself failed, in this campaign."""
    chunks = store.table.read(store.marker.reused, details=False)
    return np.concatenate([np.arange(0), *(c.point[c.status == Status.FAILED] for c in chunks)])


def reopen_fatal_failures(writer: Writer, on_error: str) -> None:
    """Make pending again the failures that end a campaign. The user has since had a look."""
    hopeless = not has_succeeded(writer)
    if hopeless or on_error == "stop":
        for chunk in writer.table.read(writer.marker.reused, details=False):
            fatal = chunk.failed & (hopeless | (chunk.round == writer.marker.rounds))
            writer.reopen(chunk.point[fatal])
