"""What a campaign holds: its job, its simulations and its rounds."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from distrel.arrays import Floats, Json, Mask
from distrel.storage.campaign import Store
from distrel.storage.durable import DamageError
from distrel.storage.evaluations import Records

if TYPE_CHECKING:
    from distrel.problem.question import Question
    from distrel.problem.space import Space
    from distrel.problem.system import System


class Contents:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._store = Store(path)
        header, names = self._store.header, self._store.marker.names
        self.name = header.name
        self.job = header.job
        self.versions = header.versions
        self.taken = header.taken
        self.variables = names.variables
        self.outputs = names.outputs
        self.arrays = names.arrays
        self.limit_states = names.limit_states

    def stride(self, most: int) -> int:
        """Taking every so many-th point leaves about `most`, from the whole campaign."""
        return self._store.count_calls()[0] // most + 1

    def chunks(self, on_damage: Callable[[DamageError], None] | None = None) -> Iterator[Records]:
        """The finished points in the order proposed, a limited number at a time."""
        for records in self._store.table.read(on_damage=on_damage):
            # Outputs that were first named after this view was opened have no columns in it.
            shown = records.finished if self.limit_states else records.failed
            if shown.any():
                yield records if shown.all() else records.take(shown)

    def evaluations(self) -> Records:
        """All finished points at once."""
        return Records.join([self._store.table.empty(), *self.chunks()])

    def output_values(self, rows: Records) -> dict[str, Floats]:
        """By name: (points,) for a number, (points, length) for an array. NaN for no value."""
        return self._store.table.outputs(rows)

    def keeps_arrays(self, rows: Records) -> Mask:
        return self._store.table.keeps_arrays(rows.point)

    def rounds(self) -> dict[str, NDArray[Any]]:
        """What was known when each round was proposed."""
        return self._store.rounds.read(self._store.marker.rounds)

    @cached_property
    def space(self) -> "Space":
        from distrel.problem.space import Space  # SciPy is slow to import, and `status` is quick.

        return Space.restore(self._store.header.space)

    @cached_property
    def question(self) -> "Question | None":
        """A sweep, a design or a life. The constants that it varies are among `variables`."""
        from distrel.job.job import Job

        asks = self.job["tables"].keys() & {"sweep", "design", "life", "observations"}
        return Job.restore(self.job).question if asks else None

    @cached_property
    def system(self) -> "System | None":
        from distrel.problem.system import System

        cut_sets = self._store.marker.names.cut_sets
        return System(self.limit_states, cut_sets) if self.limit_states else None

    @property
    def surrogate(self) -> Json | None:
        found: Json | None = json.loads(self._store.marker.estimate).get("surrogate")
        return found
