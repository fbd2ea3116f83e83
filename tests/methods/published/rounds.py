"""One round of a published method on chosen points, with what went into its choice."""

from dataclasses import dataclass

import numpy as np

from benchmarks.drive import LocalScorer
from distrel.methods import method_type
from distrel.methods.base import Evaluations, Request, Study
from distrel.problem.limit_states import System
from distrel.problem.space import Space


@dataclass
class Round:
    method: object
    surrogate: object
    step: object

    @property
    def point(self):
        (point,) = self.step.points
        return point

    def pool(self):
        """Its samples, with their means and deviations."""
        u = self.method.population.chunk(0)
        assert len(u) == self.method.population.count
        return u, *self.surrogate.predict(u)


def new(name, dimension=2, population=5000, **options):
    kind = method_type(name)
    options = kind.options_type(**options)
    return kind(Study(Space.standard(dimension), LocalScorer(), 1, options, population=population))


def ask(method, count=1, seed=0):
    pending = np.empty((0, method.dimension))
    return method.ask(Request(count, pending, np.random.default_rng(seed)))


def one_round(method, g, u, system=None, memory=None):
    seen, learn = [], method.learn
    method.learn = lambda surrogate, request: seen.append(surrogate) or learn(surrogate, request)
    method.tell(Evaluations(u, g(u).reshape(len(u), -1), system or System.series("g")))
    method.memory.update(memory or {})
    step = ask(method)
    del method.learn
    return Round(method, seen[0], step)


def scattered(count, reach=4.0, seed=0):
    return np.random.default_rng(seed).uniform(-reach, reach, (count, 2))


def wavy(u):
    """A dozen points leave much of this in doubt."""
    return 2 + 0.6 * np.sin(1.5 * u[:, 0]) - u[:, 1]


def is_latin(u, reach):
    """One point in each slice of every side of the cube."""
    slices = np.sort(np.floor((u + reach) / (2 * reach) * len(u)), axis=0)
    return bool(np.all(np.arange(len(u)) == slices.T))
