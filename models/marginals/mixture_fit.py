"""Fitting mixtures: EM from the best smaller mixture, finished by a quasi-Newton climb."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from tailcast.models.errors import unknown
from tailcast.models.marginals.base import Distribution, Estimator, standardise
from tailcast.models.marginals.mixture import NormalMixture, TMixture
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Coordinates, NuBounds, Shape, nu_shape
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Criterion, Estimate, Likelihood
from tailcast.models.numerics.logits import log_total
from tailcast.models.numerics.newton import maximise_scores

_MOST_COMPONENTS = 8
_EM_STEPS = 15

Table: TypeAlias = dict[str, Floats]
"""A mixture's parameters in standardised units: one array per name, one value per component."""


@dataclass(frozen=True)
class _Fitted:
    table: Table
    loglik: float
    converged: bool


class NormalMixtureMarginal(Estimator):
    """A mixture of normal laws.

    It is fitted by EM and then quasi-Newton steps. Each size starts by splitting the one before, so
    the likelihood never falls.

    Attributes:
        components: From 1 to 8. auto stops once two more bring nothing.
        criterion: Chooses their number.
        variance_floor: The least variance of a component, as a share of the sample's robust one.
        fixed: Parameters to hold: one value for all components, or with a set number of them a
            list.
    """

    family: str = "normal-mixture"
    components: Annotated[int, Field(ge=1, le=_MOST_COMPONENTS)] | Literal["auto"] = "auto"
    criterion: Criterion = "bic"
    variance_floor: Annotated[float, Field(gt=0, le=1)] = 0.04
    fixed: dict[str, float | list[float]] = Field(default_factory=dict)

    law: ClassVar[type[NormalMixture]] = NormalMixture
    seconds = 0.15

    def _shapes(self) -> list[Shape]:
        floor = math.sqrt(self.variance_floor)
        return [
            Shape("weights", 1e-9, 1e9, start=1, scale="log"),
            Shape("mu", -math.inf, math.inf, start=0),
            Shape("sigma", floor, 1e12, start=1, scale="log"),
        ]

    @property
    def fixes_units(self) -> bool:
        return any(np.any(self.fixed.get(name, 0)) for name in ("mu", "sigma"))

    @model_validator(mode="after")
    def _check_fixed(self) -> Self:
        names = [shape.name for shape in self._shapes()]
        for name, value in self.fixed.items():
            if name not in names:
                raise ValueError(f"fixed: {unknown('parameter', name, names)}")
            listed = isinstance(value, list)
            if (listed or name == "weights") and np.shape(value) != (self.components,):
                raise ValueError(
                    f"fixed: give {name} as a list with one value for each of `components`"
                )
            if name != "mu" and np.min(value) <= 0:
                raise ValueError(f"fixed: {name} must be positive")
            if name == "weights" and not math.isclose(np.sum(value), 1):
                raise ValueError("fixed: the weights must sum to 1")
        return self

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        z, centre, scale = standardise(x)
        fixed = _in_units(
            {n: np.asarray(v) for n, v in self.fixed.items()}, -centre / scale, 1 / scale
        )
        common = {name: value for name, value in fixed.items() if value.ndim == 0}
        first = {shape.name: np.array([shape.start], dtype=float) for shape in self._shapes()}
        ladder = [self._improve(z, first, common)]
        scores = [self._score(ladder[0], z.size)]
        for _ in range(1, _MOST_COMPONENTS if self.components == "auto" else self.components):
            ladder.append(self._grow(z, ladder[-1], common))
            scores.append(self._score(ladder[-1], z.size))
            if self.components == "auto" and np.argmin(scores) < len(scores) - 2:
                break  # two further components brought nothing
        best = ladder[int(np.argmin(scores)) if self.components == "auto" else -1]
        order = np.argsort(best.table["sigma"], kind="stable")
        table = {name: values[order] for name, values in best.table.items()}
        if len(fixed) > len(common):
            best = self._improve(z, table, fixed)
            table = best.table
        given = {name: np.asarray(value) for name, value in self.fixed.items()}
        law = self._law({**_in_units(table, centre, scale), **_spread(given, order.size)})
        events = () if best.converged else (NOT_CONVERGED,)
        return Estimate(law, self._estimated(order.size), events)

    def _law(self, table: Table) -> NormalMixture:
        return self.law(**{name: values.tolist() for name, values in table.items()})

    def _estimated(self, size: int) -> int:
        return size * (len(self._shapes()) - len(self.fixed)) - ("weights" not in self.fixed)

    def _score(self, fitted: _Fitted, observations: int) -> float:
        estimated = self._estimated(fitted.table["mu"].size)
        fit = Likelihood(loglik=fitted.loglik, observations=observations, estimated=estimated)
        return float(getattr(fit, self.criterion))

    def _grow(self, z: Floats, smaller: _Fitted, fixed: Table) -> _Fitted:
        """Split a component in a few ways. An exact copy is the last resort, so nothing is lost."""
        table = smaller.table

        def split(index: int, apart: float, wider: float) -> Table:
            grown = {name: np.append(values, values[index]) for name, values in table.items()}
            grown["weights"][[index, -1]] /= 2
            grown["mu"][[index, -1]] += apart * table["sigma"][index] * np.array([-1, 1])
            grown["sigma"][[index, -1]] *= [1 / wider, wider]
            return grown

        heaviest, widest = int(table["weights"].argmax()), int(table["sigma"].argmax())
        starts = (split(widest, 0, 1.6), split(heaviest, 0.6, 1))
        best = max((self._improve(z, start, fixed) for start in starts), key=lambda f: f.loglik)
        if best.loglik >= smaller.loglik:
            return best
        return _Fitted(split(heaviest, 0, 1), smaller.loglik, smaller.converged)

    def _improve(self, z: Floats, start: Table, fixed: Table) -> _Fitted:
        size = start["mu"].size
        held = _spread(fixed, size)
        table = {**start, **held}
        for _ in range(_EM_STEPS):
            table = {**self._em_step(z, table, held), **held}
        return self._climb(z, table, held)

    def _em_step(self, z: Floats, table: Table, held: Table) -> Table:
        """Take one EM step.

        Degrees of freedom have no closed-form step, and are left to `_climb`.
        """
        joint = self._law(table).joint_logpdf(z)
        shares = np.exp(joint - log_total(joint)) + 1e-12
        pull = shares
        if "nu" in table:
            distance = ((z - table["mu"][:, None]) / table["sigma"][:, None]) ** 2
            pull = shares * (table["nu"][:, None] + 1) / (table["nu"][:, None] + distance)
        mu = held.get("mu", pull @ z / pull.sum(axis=1))
        variance = (pull * (z - mu[:, None]) ** 2).sum(axis=1) / shares.sum(axis=1)
        sigma = np.sqrt(np.maximum(variance, self.variance_floor))
        return {**table, "weights": shares.sum(axis=1) / shares.sum(), "mu": mu, "sigma": sigma}

    def _climb(self, z: Floats, start: Table, held: Table) -> _Fitted:
        """Maximise the likelihood directly from `start`.

        EM alone needs thousands of steps when components overlap, as they do for returns.
        """
        size = start["mu"].size
        shapes = [shape for shape in self._shapes() if shape.name not in held]
        space = Coordinates(shapes, {})
        names = [shape.name for shape in space.free if shape.name != "weights"]

        def unpack(point: Floats) -> tuple[Table, list[dict[str, float]]]:
            rows = [space.params(row) for row in point.reshape(size, -1)]
            table = {**{name: np.array([row[name] for row in rows]) for name in rows[0]}, **held}
            return {**table, "weights": table["weights"] / table["weights"].sum()}, rows

        def evaluate(point: Floats) -> tuple[float, Floats]:
            table, rows = unpack(point)
            law = self._law(table)
            joint = law.joint_logpdf(z)
            total = log_total(joint)
            scores = []
            for share, weight, part, row in zip(
                np.exp(joint - total), law.weights, law.components, rows, strict=True
            ):
                part_scores = dict(zip(names, part.scores(z, names), strict=True))
                scores += [
                    share - weight
                    if s.name == "weights"
                    else share * part_scores[s.name] * s.rate(row[s.name])
                    for s in space.free
                ]
            return float(total.sum()), np.array(scores)

        point = np.ravel([space.point({n: v[i] for n, v in start.items()}) for i in range(size)])
        found = maximise_scores(
            evaluate, point, np.tile(space.lower, size), np.tile(space.upper, size)
        )
        return _Fitted(unpack(found.point)[0], found.value, found.converged)


class TMixtureMarginal(NormalMixtureMarginal):
    """A mixture of t laws, fitted as normal-mixture is.

    Attributes:
        nu_bounds: The range of each nu.
    """

    family: str = "t-mixture"
    nu_bounds: NuBounds = (2.1, 200.0)
    law = TMixture
    seconds = 0.3

    def _shapes(self) -> list[Shape]:
        return [*super()._shapes(), nu_shape(self.nu_bounds)]


def _spread(values: Table, size: int) -> Table:
    return {name: np.broadcast_to(value, size).astype(float) for name, value in values.items()}


def _in_units(table: Table, shift: float, factor: float) -> Table:
    """The parameters of shift + factor * x."""
    moves = {"mu": shift, "sigma": 0.0}
    return {n: np.asarray(moves[n] + factor * v) if n in moves else v for n, v in table.items()}
