"""Results left in the campaign by the workers, in case the controller is not there to take them."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from distrel.arrays import Floats
from distrel.errors import DistrelError
from distrel.simulation.outcome import Failure, Outcome
from distrel.storage.durable import read_file, remove_file, replace_files


class ReceiptBox:
    """A receipt is a checksum, a line of JSON, and the outputs as little-endian doubles."""

    def __init__(self, folder: Path, model: Mapping[str, str]) -> None:
        self.folder = folder
        self._model = json.dumps(dict(model), sort_keys=True).encode()

    def leave(self, x: Floats, outcome: Outcome) -> None:
        """Called on a Dask worker as soon as a task ends."""
        # Whatever killed the controller may have made the model fail too, so a failure that the
        # controller never saw is tried again.
        if len(outcome.failures) == len(x) or outcome.ticket < 0:
            return
        head = asdict(replace(outcome, failures={}, arrays={})) | {
            "arrays": {name: values.shape[1] for name, values in outcome.arrays.items()},
            "values": self._digest(x),
            "failures": {int(row): asdict(failure) for row, failure in outcome.failures.items()},
        }
        numbers = np.hstack([outcome.values, *outcome.arrays.values()])
        body = json.dumps(head).encode() + b"\n" + numbers.astype("<f8").tobytes()
        with suppress(DistrelError):  # As on a worker that shares no file system.
            replace_files({self.folder / str(outcome.ticket): _crc(body) + body})

    def find(self, ticket: int, x: Floats) -> Outcome | None:
        """None unless an intact receipt is there for these very points and this model."""
        try:
            content = read_file(self.folder / str(ticket))
        except (OSError, DistrelError):
            return None
        body = content[4:]
        if not body or _crc(body) != content[:4]:
            return None
        line, _, numbers = body.partition(b"\n")
        head = json.loads(line)
        if head.pop("values") != self._digest(x):
            return None
        names = tuple(head.pop("names"))
        failures = {int(row): Failure(**failure) for row, failure in head.pop("failures").items()}
        lengths = head.pop("arrays", {})
        edges = np.cumsum([len(names), *lengths.values()])
        table = np.frombuffer(numbers, "<f8").reshape(len(x), edges[-1]).copy()
        values, *parts = np.hsplit(table, edges[:-1])
        arrays = dict(zip(lengths, parts, strict=True))
        head["traits"] = {int(row): traits for row, traits in head.get("traits", {}).items()}
        return Outcome(names=names, values=values, failures=failures, arrays=arrays, **head)

    def discard(self, ticket: int) -> None:
        remove_file(self.folder / str(ticket))

    def clear(self) -> None:
        with suppress(OSError):
            for file in self.folder.glob("*"):
                file.unlink(missing_ok=True)

    def _digest(self, x: Floats) -> str:
        return hashlib.sha256(self._model + x.astype("<f8").tobytes()).hexdigest()


def _crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
