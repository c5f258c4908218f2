"""The copula of independent assets."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.copulas.base import Estimator
from tailcast.models.copulas.dependence import Dependence
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.likelihood import Estimate


@dataclass(frozen=True)
class Independence(Dependence):
    def logit_logpdf(self, logit: Floats) -> Floats:
        return np.zeros(len(logit))

    def transform(self, draws: Floats) -> Floats:
        return logits.from_probability(draws)

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        return logit

    @property
    def kendall_tau(self) -> float:
        return 0.0


class IndependenceCopula(Estimator):
    """No dependence."""

    family: str = "independence"
    law = Independence

    def shapes(self, law: Dependence) -> list[Shape]:
        return []

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        return Estimate(Independence(logit.shape[1]), estimated=0)
