"""The surrogate's error in every probability of a life, and the simulations that reduce it most.

The emulators are drawn jointly from their posterior, at every check that their error could change,
and the probabilities are computed anew from each draw. A draw is exact at the candidates, which lie
where the error has most influence, and follows from those elsewhere (Nyström's method). What that
leaves of the variance is drawn once a life. The sizes are tuned.
"""

from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, stdtrit

from distrel.analyses.life.histories import SURE, Histories, Lives, needs, normalized, probabilities
from distrel.arrays import Floats, Integers, Rng
from distrel.methods.auto.budget import uncancelled
from distrel.methods.auto.tuning import NEGLIGIBLE, TUNING
from distrel.problem.formulas.arithmetic import evaluate, names_in, rows_of
from distrel.sampling.failures import GROUPS

_DRAWS, _CANDIDATES, _MOST_REDRAWN = 48, 100, 50_000
_BANDS = 5
"""Few lives fail in any one period, so the error of h is found for so many runs of periods."""


class LifePosterior:
    def __init__(self, histories: Histories, lives: Lives, logs: Floats, rng: Rng) -> None:
        """`logs` are those of the lives' importance weights."""
        self._histories, self._lives, self._logs, self._rng = histories, lives, logs, rng
        self._surrogate, self._normals = histories.surrogate, cache(self._drawn_normals)
        self.table, std, _ = histories.table(lives)
        t = self.table / np.maximum(np.hypot(std, histories.measured), 1 / SURE)
        share = self._shares(t)[:, None] * [bool(needs(each.steps)) for each in histories.checks]
        self._redrawn = (share > 1e-7 * share.mean()) & (histories.measured | (np.abs(t) < 4.5))
        doubt = np.where(histories.measured, np.clip(std, 1 / SURE, 1.0), (1 + t**2) ** -2)
        self.candidates = self._candidates(share * doubt)

    def errors(self, floors: Floats) -> tuple[Floats, Floats]:
        """The 95% reach of ln F and ln h, (2, periods), and their draws, (draws, 2, periods)."""
        periods, drawn = floors.shape[1], np.concatenate([self._draws(), floors[None]])
        bands = np.arange(periods) * _BANDS // periods
        drawn[:, 1] = drawn[:, 1] @ (bands[:, None] == bands)
        spare = np.maximum(drawn[-1] - drawn[0], 0.0)
        with np.errstate(all="ignore"):
            shifts = np.log((drawn[1:-1] + spare) / (drawn[0] + spare))
        shifts = np.clip(np.nan_to_num(shifts, nan=10.0), -10.0, 10.0)
        freedom = max(TUNING.least_freedom, len(self._surrogate.u) / TUNING.points_a_freedom)
        reach = stdtrit(freedom, 0.975) * np.sqrt(np.mean(shifts**2, axis=0))
        return np.maximum.accumulate(reach), shifts

    def best_batch(self, count: int, shifts: Floats, pending: Floats) -> Floats:
        """The candidates whose draws explain most of the variance of the `shifts`, one by one."""
        surrogate, u, chosen = self._surrogate, self.candidates, list[int]()
        processes = [pair for k in range(len(surrogate.emulators)) for pair in self._normals(k)]
        errors, informed = np.hstack([p[2] for p in processes]), surrogate.conditioned(pending)
        triples = zip(surrogate.emulators, informed.emulators, surrogate.inputs(u), strict=True)
        left = np.vstack([then.latent(x)[1] / now.latent(x)[1] for now, then, x in triples])
        free, shifts = surrogate.crash_chance(u, surrogate.mean(u)) < 0.5, np.tanh(shifts)
        while len(chosen) < count and free.any():
            sizes = np.sum(errors**2, axis=0) + 0.01 * _DRAWS
            gain = left**2 * (np.sum((shifts.T @ errors) ** 2, axis=0) / sizes).reshape(-1, len(u))
            chosen.append(row := int(np.argmax(np.where(free, gain.sum(axis=0), -1))))
            free[row], best = False, row + len(u) * int(gain[:, row].argmax())
            errors = errors - np.outer(errors[:, best], errors[:, best] @ errors / sizes[best])
        return u[chosen]

    def _shares(self, t: Floats) -> Floats:
        """Each life's expected part in the probabilities, from its checks in deviations."""
        histories, seen = self._histories, t[:, : self._histories.seen]
        logs = np.where(histories.measured[: histories.seen], -0.5 * seen**2, log_ndtr(seen))
        weights = normalized(self._logs + logs.sum(axis=1))
        stands = np.c_[np.ones(len(t)), np.cumprod(ndtr(t[:, histories.standing]), axis=1)]
        stands = stands[:, histories.life.survived : -1]
        events = np.c_[stands * ndtr(-t[:, histories.failing]), stands[:, :1]]
        shares = events / (weights @ events + NEGLIGIBLE * (weights @ stands[:, 0]) + 1e-300)
        return np.asarray(weights * (shares[:, :-1].mean(axis=1) + shares[:, -1]) + 1e-100)

    def _candidates(self, influence: Floats) -> Floats:
        """As many for the observations as for the margins, no farther out than `reuse` takes."""
        found, histories, seen = [self._surrogate.u[:0]], self._histories, self._histories.seen
        for i, part in enumerate(np.hsplit(influence, [seen])):
            if count := min(_CANDIDATES, int(np.sum(part > 1e-12 * part.max(initial=0)))):
                drawn = self._rng.choice(part.size, count, False, part.ravel() / part.sum())
                rows, columns = np.divmod(drawn, part.shape[1])
                for c in np.unique(columns):
                    found.append(histories.points(i * seen + c, self._lives, rows[columns == c]).u)
        return np.asarray(np.clip(np.concatenate(found), -12.0, 12.0))

    def _drawn_normals(self, k: int) -> list[tuple[Floats, ...]]:
        """For each process: normals, the map to them, and the candidates' errors and inputs."""
        emulator, found = self._surrogate.emulators[k], list[tuple[Floats, ...]]()
        x = emulator.inputs(self._surrogate.points(self.candidates))
        for i, std in enumerate(emulator.latent(x)[1]):
            correlation = np.clip(emulator.covariance(i, x) / np.outer(std, std), -1.0, 1.0)
            sizes, axes = np.linalg.eigh(correlation)
            axes, sizes = axes[:, sizes > 0.01], np.sqrt(sizes[sizes > 0.01])
            xi = self._rng.standard_normal((_DRAWS, len(sizes)))
            found.append((xi, axes / sizes / std[:, None], xi @ (axes * sizes).T, x))
        return found

    def _draws(self) -> Floats:
        """F and h on the surrogate's mean, and then on each draw, (1 + draws, 2, periods)."""
        histories, redrawn = self._histories, self._redrawn.sum(axis=1).cumsum()
        count = max(int(np.sum(redrawn <= _MOST_REDRAWN)) // GROUPS, 10) * GROUPS
        # As for one Pf, some of the error leans one way. One deviation moves 1.25 wrong signs.
        lean = uncancelled(self._surrogate, self._surrogate.space.dimension) / 1.25 / 1.96
        rest = self._rng.standard_normal((_DRAWS, count + 1)) * np.r_[np.ones(count), lean]
        columns, rows = np.nonzero(self._redrawn[:count].T)
        values = [self._checked(c, rows[columns == c], rest) for c in np.unique(columns)]
        table, found = self.table[:count].copy(), []
        for drawn in (table[rows, columns], *(np.hstack(values) if values else ())):
            table[rows, columns] = drawn
            weights = normalized(self._logs[:count] + histories.log_likelihood(table))
            found.append(probabilities(histories.sums(table, weights).sum(axis=0)))
        return np.array(found * (1 if values else 1 + _DRAWS))

    def _checked(self, column: int, rows: Integers, rest: Floats) -> Floats:
        """A check of some lives, (draws, rows)."""
        steps = self._histories.checks[column].steps
        points = self._histories.points(column, self._lives, rows)
        known = {n: x for n, x in self._histories.known(points.x).items() if n in names_in(steps)}
        known = rows_of(known, np.tile(np.arange(len(rows)), _DRAWS))
        for name, k in needs(steps).items():
            emulator, processes = self._surrogate.emulators[k], []
            x = emulator.inputs(points)
            for i, (mean, std) in enumerate(zip(*emulator.latent(x), strict=True)):
                (xi, to_normals, _, candidates), own = self._normals(k)[i], np.roll(rest, k + i, 0)
                loads = emulator.covariance(i, x, candidates) @ to_normals
                loads *= (std / np.maximum(np.linalg.norm(loads, axis=1), std))[:, None]
                left = np.sqrt(np.abs(std**2 - np.sum(loads**2, axis=1)) + emulator.noise**2)
                processes.append(mean + xi @ loads.T + left * own[:, rows] + std * own[:, -1:])
            known[name] = emulator.value(np.reshape(processes, (len(processes), -1)))
        found = evaluate(steps, known).reshape(_DRAWS, -1).clip(-SURE, SURE)
        return np.where(np.isnan(found), self.table[rows, column], found)
