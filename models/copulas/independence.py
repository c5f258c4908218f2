"""The copula of independent assets."""

from dataclasses import dataclass

import numpy as np

from tailcast.models import logits
from tailcast.models.arrays import Floats
from tailcast.models.copulas.base import Copula, Dependence
from tailcast.models.likelihood import Estimate


@dataclass(frozen=True)
class Independence(Dependence):
    def logit_logpdf(self, logit: Floats) -> Floats:
        return np.zeros(len(logit))

    def transform(self, draws: Floats) -> Floats:
        return logits.from_probability(draws)

    @property
    def kendall_tau(self) -> float:
        return 0.0


class IndependenceCopula(Copula):
    family: str = "independence"
    law = Independence

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        return Estimate(Independence(logit.shape[1]), estimated=0)
