"""Each point's chance of failure: a forecast of the system's margin, and the scatter about it.

A limit state is forecast as it is, or from forecasts of the outputs in it, whichever does better
on the runs left out.
"""

import numpy as np

from distrel.arrays import Floats, Json, Mask
from distrel.emulators.scatter.distribution import Scatter
from distrel.emulators.scatter.smoothers import History, Smoother, fit_smoother
from distrel.emulators.transforms import Columns, Points, with_indicators
from distrel.gp.hyperparameters import Hyperparameters
from distrel.methods.auto.memory import Fitted
from distrel.methods.auto.scattered.tuning import TUNING
from distrel.methods.base import Evaluations, Study
from distrel.problem.formulas.arithmetic import evaluate

SHORT = 16
"""Each entry of an array up to this length has a model of its own."""
_LONGEST = 5000
"""A longer array is too dear to forecast at every sample."""
_LEAST_SCATTER = 1e-3
"""Of a margin's interquartile range."""
_FAR = 1e9


class Forecast:
    def __init__(self, study: Study, told: Evaluations, fitted: dict[str, Fitted]) -> None:
        """It updates what has been `fitted`, by the name of the quantity."""
        self._study, self.system, self._fitted = study, told.system, fitted
        self._columns = with_indicators(study.space, study.model_inputs)
        self._sound = sound = ~told.crashed
        self.runs = len(told.u)
        self._points, g = Points(study.space, told.u[sound]), told.g[sound]
        self._models: dict[str, tuple[Smoother | History, Columns]] = {}
        self._outputs: dict[str, list[str]] = {}
        """For each output that is forecast, the names of its models."""
        self._routes: list[tuple[str, ...]] = []
        """For each limit state, the outputs from which it is forecast, if any."""
        self.gain = 1.0
        """The most by which a long array divides the error of a limit state learnt as it is."""
        left_out = np.column_stack([self._choose(j, told) for j in range(g.shape[1])])
        used = {f"#{j}" for j, route in enumerate(self._routes) if not route}
        used |= {name for route in self._routes for each in route for name in self._outputs[each]}
        for name in self._models.keys() & fitted.keys():
            fitted[name].in_use = name in used

        self._scales = np.array([_error(*pair) for pair in zip(left_out.T, g.T, strict=True)])
        forecast, margin = (self.system.combine(each / self._scales) for each in (left_out, g))
        points = self._points
        self._crashes = None
        if study.on_error == "failure" and not sound.all():
            points = Points(study.space, np.concatenate([told.u[sound], told.u[~sound]]))
            working = np.where(np.arange(len(sound)) < len(g), 1.0, -1.0)
            self._crashes = self._smoother("#crashes", points, working, self._columns)
            forecast = np.r_[forecast, self.depth(told.u[~sound])]
            forecast = np.minimum(forecast, _crash_margin(self._crashes.left_out))
            margin = np.r_[margin, np.full(len(sound) - len(g), -np.inf)]
        self.scatter = Scatter(forecast, points.inputs("scores", self._columns), margin)

    def score(self, u: Floats) -> Floats:
        """The log odds of failure."""
        return self.scatter.score(*self.features(u))

    def features(self, u: Floats) -> tuple[Floats, Floats]:
        """What the `scatter` depends on: the system's forecast margin, and the model's inputs."""
        points = Points(self._study.space, u)
        forecast = self.system.combine(self.margins(points))
        x = points.inputs("scores", self._columns)
        if self._crashes:
            forecast = np.minimum(forecast, _crash_margin(self._crashes.predict(x)))
        return forecast, x

    def margins(self, points: Points) -> Floats:
        """(points, limit states), in the units of their scatter."""

        def predicted(name: str) -> Floats:
            model, columns = self._models[name]
            return model.predict(points.inputs("scores", columns))

        needed = {name for route in self._routes for name in route}
        outputs = {name: _joined(list(map(predicted, self._outputs[name]))) for name in needed}
        margins = [
            self._through(j, points, outputs) if route else predicted(f"#{j}")
            for j, route in enumerate(self._routes)
        ]
        return np.asarray(np.column_stack(margins) / self._scales)

    def describe(self) -> list[Json]:
        """The models of the limit states as they are, as a `Surrogate` describes its emulators."""
        common = {"inflation": 1.0, "runaway": True}
        return [
            common | {"parameters": self._fitted[name].parameters, "columns": self._models[name][1]}
            for name in (f"#{j}" for j in range(len(self._routes)))
        ]

    def depth(self, u: Floats) -> Floats:
        """The system's margin."""
        return self.system.combine(self.margins(Points(self._study.space, u)))

    def _choose(self, j: int, told: Evaluations) -> Floats:
        """The route of a limit state. Returns its forecasts of the runs left out."""
        states, columns, g = self._study.limit_states, self._study.model_inputs, told.g[self._sound]
        names = states.expressions[self.system.names[j]].names if told.outputs and states else ()
        route = tuple(name for name in names if name in told.outputs)
        hidden = states.random_names(None) - states.random_names(columns) if states else set()
        unseen = bool(hidden.intersection(names))
        own = with_indicators(self._study.space, None if unseen else columns)
        options = {(): self._smoother(f"#{j}", self._points, g[:, j], own).left_out}
        sizes = [told.outputs[name][0].size for name in route]
        compound = sum(sizes) > 1 or bool(states and states.random_names(None).intersection(names))
        if route and compound and max(sizes) <= _LONGEST:
            outputs = {name: self._output(name, told.outputs[name][self._sound]) for name in route}
            options[route] = self._through(j, self._points, outputs)  # type: ignore[index]
        errors = {option: _error(forecast, g[:, j]) for option, forecast in options.items()}
        best = min(errors, key=lambda option: errors[option])
        if max(sizes, default=0) > SHORT:
            self.gain = max(self.gain, errors[()] / errors[best])
        self._routes.append(best)
        return options[best]

    def _output(self, name: str, values: Floats) -> Floats:
        """Models it, if that has not been done. Returns its forecasts of the runs left out."""
        points, columns = self._points, self._columns
        if name not in self._outputs and values[0].size > SHORT:
            self._models[name] = History(points.inputs("scores", columns), values), columns
            self._outputs[name] = [name]
        elif name not in self._outputs:
            entries = values.reshape(len(values), -1).T
            self._outputs[name] = [f"{name}[{index}]" for index in range(len(entries))]
            for entry, y in zip(self._outputs[name], entries, strict=True):
                self._smoother(entry, points, y, columns)
        return _joined([self._models[each][0].left_out for each in self._outputs[name]])

    def _smoother(self, name: str, points: Points, y: Floats, columns: Columns) -> Smoother:
        x, last = points.inputs("scores", columns), self._fitted.get(name)
        if last is None or len(y) / last.runs - 1 >= TUNING.refit_growth * (8 - 7 * last.in_use):
            found = fit_smoother(x, y, Hyperparameters.from_json(last.parameters) if last else None)
            last = self._fitted[name] = Fitted(parameters=found.to_json(), runs=len(y))
        model = Smoother(x, y, Hyperparameters.from_json(last.parameters), last.runs)
        self._models[name] = model, columns
        return model

    def _through(self, j: int, points: Points, outputs: dict[str, Floats]) -> Floats:
        states = self._study.limit_states
        assert states is not None
        steps = states.expressions[self.system.names[j]].steps
        margin = evaluate(steps, {**outputs, **states.known(points.x)}).reshape(len(points.u))
        return np.nan_to_num(margin, nan=_FAR, posinf=_FAR, neginf=-_FAR)


def _joined(entries: list[Floats]) -> Floats:
    return np.column_stack(entries) if len(entries) > 1 else entries[0]


def _crash_margin(working: Floats) -> Floats:
    """From a regression of 1 for a result and -1 for none. It grows without bound towards 1."""
    return np.asarray(2.0 * np.tan(np.pi / 2 * working.clip(-0.99, 0.99)))


def _error(forecast: Floats, g: Floats) -> float:
    """The usual size of g - forecast, in the half of the runs that lies nearer to failure."""
    middle = np.abs(forecast + g)
    near: Mask = middle <= np.median(middle)
    error = 1.25 * float(np.abs(g - forecast)[near].mean())
    return max(error, _LEAST_SCATTER * float(np.ptp(np.quantile(g, [0.25, 0.75]))), 1e-300)
