"""Finite mixtures of normal or of Student t components."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.errors import InputError
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.normal import Normal
from tailcast.models.marginals.t import StudentT
from tailcast.models.marginals.table import Tabulated
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.logits import log_total


@dataclass(frozen=True)
class NormalMixture(Tabulated):
    """A mixture of normal laws. Each field has one value per component."""

    weights: list[float]
    mu: list[float]
    sigma: list[float]

    def __post_init__(self) -> None:
        if len({len(values) for values in self.params.values()}) > 1:
            raise InputError("a mixture needs one value of each parameter per component")
        if min(self.weights) <= 0 or not math.isclose(sum(self.weights), 1):
            raise InputError(f"weights must be positive and sum to 1, got {self.weights}")

    @property
    def components(self) -> list[LocationScale]:
        return list(map(Normal, self.mu, self.sigma))

    def joint_logpdf(self, x: ArrayLike) -> Floats:
        """Return log(weight * density) of each component, along the first axis."""
        pairs = zip(self.weights, self.components, strict=True)
        return np.array([math.log(weight) + law.logpdf(x) for weight, law in pairs])

    def logpdf(self, x: ArrayLike) -> Floats:
        return log_total(self.joint_logpdf(x))

    @property
    def anchor(self) -> tuple[float, float]:
        return self.components[int(np.argmax(self.weights))].anchor

    @property
    def landmarks(self) -> Floats:
        return np.ravel(np.array(self.mu)[:, None] + np.outer(self.sigma, [-6, -3, 0, 3, 6]))

    @property
    def mean(self) -> float:
        return float(np.dot(self.weights, [law.mean for law in self.components]))

    @property
    def variance(self) -> float:
        spreads = [law.variance + (law.mean - self.mean) ** 2 for law in self.components]
        return float(np.dot(self.weights, spreads))

    @property
    def summary(self) -> dict[str, float]:
        numbered = {
            f"{name.removesuffix('s')}_{number}": value
            for name, values in self.params.items()
            for number, value in enumerate(values, start=1)
        }
        return {"components": len(self.weights), **numbered}


@dataclass(frozen=True)
class TMixture(NormalMixture):
    nu: list[float]

    @property
    def components(self) -> list[LocationScale]:
        return list(map(StudentT, self.mu, self.sigma, self.nu))
