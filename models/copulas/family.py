"""The base class for a copula of your own, written in probabilities."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from tailcast.models.copulas.base import Copula, CopulaFit
from tailcast.models.copulas.dependence import Dependence, to_logits
from tailcast.models.errors import FitError, InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.likelihood import Estimate

_EDGE = 1e-15


class CopulaFamily(Copula):
    """Give `family` a default, add any options as fields, and write the four methods.

    `u` has the shape (rows, assets) and lies strictly between 0 and 1. Parameters are numbers or
    arrays. Set `pairs_only = True` for a copula of two assets.
    """

    @abstractmethod
    def estimate(self, u: Floats) -> Mapping[str, Any]:
        """Estimate the parameters from `u`. Raise `FitError` if the sample has no fit."""

    @abstractmethod
    def logpdf(self, u: Floats, *args: Any, **params: Any) -> Floats:
        """The log-density of each row."""

    @abstractmethod
    def rosenblatt(self, u: Floats, *args: Any, **params: Any) -> Floats:
        """Each column's probability given the columns before it."""

    @abstractmethod
    def inverse_rosenblatt(self, u: Floats, *args: Any, **params: Any) -> Floats:
        """Turn independent uniforms into a sample."""

    def free_parameters(self, params: Mapping[str, Any]) -> int:
        """Count the estimated parameters, for AIC and BIC.

        Override it if some of the numbers repeat or are not estimated.
        """
        return sum(np.size(value) for value in params.values())

    @property
    def is_maximum(self) -> bool:
        return False

    def shapes(self, law: Dependence) -> list[Shape]:
        return []

    def at(self, dim: int, **params: Any) -> Dependence:
        plain = {name: np.asarray(value).tolist() for name, value in params.items()}
        try:
            return FamilyLaw(dim, self, json.loads(json.dumps(plain, allow_nan=False)))
        except ValueError:
            raise FitError(f"{plain} is outside the range of {self.name}") from None

    def _fit(self, logit: Floats) -> CopulaFit:
        law = self.at(logit.shape[1], **self.estimate(_inside(logit)))
        fit = CopulaFit.of(self, Estimate(law, self.free_parameters(law.params)), logit)
        if not np.isfinite(fit.loglik):
            raise FitError(f"the log-likelihood at the estimate is {fit.loglik}")
        return fit


@dataclass(frozen=True)
class FamilyLaw(Dependence):
    family: CopulaFamily
    values: dict[str, Any]

    @property
    def _arguments(self) -> dict[str, Any]:
        return {k: np.array(v) if isinstance(v, list) else v for k, v in self.values.items()}

    def logit_logpdf(self, logit: Floats) -> Floats:
        return np.asarray(self.family.logpdf(_inside(logit), **self._arguments))

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        return to_logits(self.family.rosenblatt(_inside(logit), **self._arguments))

    def transform(self, draws: Floats) -> Floats:
        return to_logits(self.family.inverse_rosenblatt(draws.copy(), **self._arguments))

    def leading(self, dim: int) -> Dependence:
        if dim != self.dim:
            raise InputError(f"the margins of the {self.family.name} copula are not known")
        return self

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return np.nan, np.nan

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.values)

    @property
    def vector(self) -> dict[str, float]:
        return {k: value for k, value in self.values.items() if isinstance(value, int | float)}

    def with_vector(self, vector: dict[str, float]) -> Self:
        return replace(self, values={**self.values, **vector})


def _inside(logit: Floats) -> Floats:
    return np.asarray(np.clip(special.expit(logit), _EDGE, 1 - _EDGE))
