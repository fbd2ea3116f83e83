"""The random variables, and the map between physical and standard normal space.

`u` is independent standard normal, `z` is standard normal with the job's correlations and copulas,
and `x` is physical. Each has shape (points, variables), or (variables,) for one point. A variable's
z is its rank in its own distribution, given the variables that its parameters use.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from distrel.arrays import Floats, Json, Label, with_lists, with_tuples
from distrel.errors import about
from distrel.problem.dependence.copulas import Copula
from distrel.problem.dependence.transform import Correlation, Dependence, normal_correlation
from distrel.problem.distributions.ancestry import ancestors, overall, wide_sample
from distrel.problem.distributions.conditional import Formula, Variable, restore_variable
from distrel.problem.distributions.discrete import Categorical, Discrete
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.fields.field import Field
from distrel.problem.formulas.substitutions import Substitutions
from distrel.problem.inputs import Inputs


@dataclass(eq=False, repr=False)
class Space:
    variables: dict[str, Variable]
    """With the terms of the `fields`."""
    correlation: Sequence[Correlation] = ()
    copulas: Sequence[Copula] = ()
    fields: tuple[Field, ...] = ()
    constants: dict[str, float] = field(default_factory=dict)
    """Of those given, it keeps the ones that a parameter uses."""
    characteristic: Mapping[str, float] = field(default_factory=dict)
    """Variable -> the probability of a value below its characteristic one."""
    fits: Mapping[str, Json] = field(default_factory=dict)
    """Variable -> how its distribution was fitted to data."""
    substitutions: Substitutions = field(default_factory=Substitutions)

    def __post_init__(self) -> None:
        variables, constants = self.variables, self.constants
        self.names = tuple(variables)
        self._formulas = {name: v for name, v in variables.items() if isinstance(v, Formula)}
        users: list[Formula | Copula] = [*self._formulas.values(), *self.copulas]
        used = {n for user in users for n in user.names} | {n for f in self.fields for n in f.names}
        self.constants = {name: value for name, value in constants.items() if name in used}
        self.derived, self.labels = self.substitutions.derived, self.substitutions.labels
        """The formulas of the derived variables, and the values of the categorical ones."""
        used.update(*(rule.names for rule in self.derived.values()))
        self.all_constants = {name: x for name, x in constants.items() if name in used}
        """With those that a derived variable uses."""
        uses = {name: formula.names for name, formula in self._formulas.items()}
        parents = {name: [n for n in uses.get(name, ()) if n in variables] for name in variables}
        self.ancestors = ancestors(parents)
        """Variable -> the variables on which its parameters depend. Parents come first."""
        self._column = {name: i for i, name in enumerate(self.names)}
        self.medians: dict[str, float] = {}
        """Each while its ancestors are at theirs."""
        self.typical = self._at_the_medians()
        """Each variable's distribution there."""
        self.fields = tuple(
            replace(f, medians=tuple((n, self.medians[n]) for n in f.names if n in variables))
            for f in self.fields
        )
        with about("dependence.correlation"):
            matrix = normal_correlation(self.typical, self.correlation)
        self.factor: Floats = np.asarray(np.linalg.cholesky(matrix), dtype=float)
        """The lower Cholesky factor of the Nataf model's normal correlation matrix."""
        with about("dependence.copulas"):
            self.dependence = Dependence(self.names, self.factor, self.copulas, self.constants)

    @classmethod
    def standard(cls, dimension: int) -> "Space":
        """Independent standard normal variables x1, x2 and so on."""
        return cls({f"x{i + 1}": Marginal() for i in range(dimension)})

    def with_constants(self, values: Mapping[str, float]) -> "Space":
        """The same variables under other constants. Raises if those give no distribution."""
        changed = {name: float(values[name]) for name in self.all_constants if name in values}
        if self.all_constants | changed == self.all_constants:
            return self
        return replace(self, constants=self.all_constants | changed)

    @property
    def dimension(self) -> int:
        return len(self.names)

    @cached_property
    def discrete(self) -> tuple[str, ...]:
        return tuple(name for name, marginal in self.typical.items() if marginal.discrete)

    @cached_property
    def conditional(self) -> tuple[str, ...]:
        """The variables whose parameters use other variables."""
        return tuple(name for name in self.names if self.ancestors[name])

    @cached_property
    def marginals(self) -> tuple[Marginal, ...]:
        """Each variable's distribution by itself. A conditional one's comes from a sample."""
        return tuple(map(self._marginal, self.names))

    @cached_property
    def inputs(self) -> Inputs:
        """The random variables."""
        laws = {name: self._marginal(name) for name in self.discrete if name not in self.labels}
        whole = frozenset(name for name, m in laws.items() if isinstance(m, Discrete) and m.whole)
        return Inputs(self.names, self.fields, whole, labels=self.labels)

    @cached_property
    def all_inputs(self) -> Inputs:
        """With the derived variables. One that uses only counts is a count where it is whole."""
        whole = self.inputs.whole
        uses = {n: set(rule.names) - self.all_constants.keys() for n, rule in self.derived.items()}
        counts = {name for name, used in uses.items() if used and used <= whole}
        return replace(self.inputs, whole=whole | counts, derived=self.derived)

    def as_written(self, point: Floats) -> dict[str, Label]:
        """A physical point by name, with labels in place of indices, and its derived variables."""
        named = self.all_inputs.at(point, self.all_constants) if self.derived else {}
        return self.inputs.written(point) | {name: named[name] for name in self.derived}

    def to_physical(self, u: Floats) -> Floats:
        return self._physical(self.dependence.dependent(np.asarray(u, dtype=float)))

    def to_standard(self, x: Floats) -> Floats:
        """Not finite for a point that lies outside a variable's support."""
        x = np.asarray(x, dtype=float)
        z = np.empty_like(x)
        for name, i in self._column.items():
            z[..., i] = self.distribution(name, x).to_standard(x[..., i])
        return self.dependence.independent(z)

    def completed(self, known: Mapping[str, Floats], u: Floats) -> Floats:
        """`to_physical`, but with the `known` values, on which the others' parameters then draw."""
        z = self.dependence.dependent(u)
        x = np.empty_like(z)
        for name in self.ancestors:
            i = self._column[name]
            given = known.get(name)
            x[:, i] = self.distribution(name, x).to_physical(z[:, i]) if given is None else given
        return x

    def shift(self, u: Floats, x: Floats) -> Floats:
        """How far `x` lies from where `u` maps to, in standard deviations."""
        # A discrete value stands for a whole range of u.
        own = self.to_standard(self.to_physical(u)) if self.discrete else u
        return np.asarray(np.abs(self.to_standard(x) - own))

    def distribution(self, name: str, x: Floats) -> Marginal:
        """A variable's, given the values in `x` of those that its parameters use.

        Where they give none, which a job allows only far out in a tail, their medians stand in.
        """
        if not self.ancestors[name]:
            return self.typical[name]
        formula = self._formulas[name]
        parents = {n: x[..., self._column[n]] for n in formula.names if n in self._column}
        with about(f"variables.{name}"):
            return formula.at({**self.constants, **parents}, self.medians)

    def scores(self, u: Floats) -> Floats:
        """For each variable a rising function of its own value alone, of about unit spread.

        That is z, except for a discrete or a conditional variable, where it is as in `scaled`.
        """
        z = self.dependence.dependent(np.asarray(u, dtype=float))
        if not (names := {*self.discrete, *self.conditional}):
            return z
        wanted = names.union(*(self.ancestors[name] for name in names))
        x = self._physical(np.clip(z, -30.0, 30.0), wanted)
        scores, columns = z.copy(), [self._column[name] for name in names]
        scores[..., columns] = self.rescale(x)[..., columns]
        return scores

    def scaled(self, u: Floats) -> Floats:
        """The physical values, less their medians and over their spreads."""
        return self.rescale(self.to_physical(np.clip(u, -30.0, 30.0)))

    def rescale(self, x: Floats) -> Floats:
        """`scaled`, from physical values."""
        centre, spread = self._centres_and_spreads
        scaled = x - centre
        scaled *= 1 / spread
        return np.clip(scaled, -1e6, 1e6, out=scaled)

    def definitions(self) -> dict[str, object]:
        """Each part by its key in a job, fit to be compared with that of another space."""
        terms = {term for field in self.fields for term in field.terms}
        copulas = [(c.variables, c.link(self.constants)) for c in self.copulas]
        return {
            **{f"variables.{n}": v for n, v in self.variables.items() if n not in terms},
            **{f"variables.{f.name}": (f.distribution, f.layout) for f in self.fields},
            **{f"variables.{name}": rule.steps for name, rule in self.derived.items()},
            **{f"variables.{name}.values": labels for name, labels in self.labels.items()},
            **{f"constant {name}": value for name, value in self.constants.items()},
            "dependence.correlation": {(frozenset((a, b)), r) for a, b, r in self.correlation},
            "dependence.copulas": copulas,
        }

    def fields_unlike(self, other: "Space") -> list[str]:
        """The fields to which the same terms give other values there."""
        here, there = self.definitions(), other.definitions()
        keys = {
            f.name: [f"variables.{f.name}", *(f"constant {n}" for n in f.names)]
            for f in self.fields
        }
        return [name for name in keys if any(here.get(key) != there.get(key) for key in keys[name])]

    def describe(self) -> Json:
        optional = {
            "copulas": [with_lists(vars(copula)) for copula in self.copulas],
            "fields": [field.describe() for field in self.fields],
            "constants": self.all_constants,
            "characteristic": self.characteristic,
            "fits": self.fits,
            "derived": dict(self.substitutions.formulas),
            "labels": with_lists(self.labels),
        }
        return {
            "variables": [{"name": name, **v.describe()} for name, v in self.variables.items()],
            "correlation": [list(pair) for pair in self.correlation],
        } | {key: part for key, part in optional.items() if part}

    @classmethod
    def restore(cls, description: Json) -> "Space":
        laws = {entry.pop("name"): entry for entry in map(dict, description["variables"])}
        labels = with_tuples(description.get("labels", {}))
        return cls(
            {name: restore_variable(law) for name, law in laws.items()},
            with_tuples(description["correlation"]),
            copulas=[Copula(**with_tuples(entry)) for entry in description.get("copulas", ())],
            fields=tuple(map(Field.restore, description.get("fields", ()))),
            substitutions=Substitutions(description.get("derived", {}), labels),
            **{key: description.get(key, {}) for key in ("constants", "characteristic", "fits")},
        )

    def sample_behind(self, names: Sequence[str], count: int) -> tuple[Floats, Floats]:
        """Weighted points u that cover these variables and their ancestors far into the tails."""
        columns = {self._column[n] for name in names for n in (name, *self.ancestors[name])}
        if columns & self.dependence.columns:
            columns |= self.dependence.columns
        return wide_sample(self.dimension, sorted(columns), count)

    def _at_the_medians(self) -> dict[str, Marginal]:
        """Each variable's distribution while its ancestors are at their medians, which it notes."""
        typical = {}
        for name in self.ancestors:
            variable = self.variables[name]
            if isinstance(variable, Formula):
                with about(f"variables.{name}"):
                    variable = variable.at(self.constants | self.medians)
            typical[name] = variable
            self.medians[name] = float(variable.to_physical(0.0))
        return {name: typical[name] for name in self.names}

    def _physical(self, z: Floats, wanted: set[str] | None = None) -> Floats:
        loc, scale, others = self._normal_part
        x = z * scale
        x += loc
        for name in others:
            if wanted is None or name in wanted:
                i = self._column[name]
                x[..., i] = self.distribution(name, x).to_physical(z[..., i])
        return x

    @cached_property
    def _normal_part(self) -> tuple[Floats, Floats, list[str]]:
        """One pass does all plain normal variables, of which a field has hundreds. And the rest."""
        plain = {n for n, m in self.typical.items() if m.is_normal and n not in self._formulas}
        pairs = [(m.loc, m.scale) if n in plain else (0.0, 1.0) for n, m in self.typical.items()]
        loc, scale = np.array(pairs, dtype=float).reshape(-1, 2).T.copy()
        return loc, scale, [name for name in self.ancestors if name not in plain]

    @cached_property
    def _centres_and_spreads(self) -> tuple[Floats, Floats]:
        marks, rows = np.array([-1.0, 0.0, 1.0]), []
        for marginal in self.marginals:
            low, median, high = marginal.to_physical(marks)
            rows.append((median, (marginal.std if marginal.discrete else (high - low) / 2) or 1.0))
        centre, spread = np.array(rows).T.copy()
        return centre, spread

    def _marginal(self, name: str) -> Marginal:
        law = self.typical[name]
        if self.ancestors[name]:
            u, weights = self.sample_behind([name], 2**16)
            z = np.asfortranarray(self.dependence.dependent(u))
            x = self._physical(z, {name, *self.ancestors[name]})[:, self._column[name]]
            law = overall(self._formulas[name], x, weights, law.discrete)
        if name in self.labels and law.discrete:
            return Categorical(shapes=law.shapes, unit=law.unit, labels=self.labels[name])
        return law
