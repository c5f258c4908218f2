"""Copulas: the dependence between assets, apart from their marginals."""

from typing import Any

from tailcast.models.copulas.base import Copula, CopulaFit, Dependence
from tailcast.models.copulas.clayton import ClaytonCopula, SurvivalClaytonCopula
from tailcast.models.copulas.gaussian import GaussianCopula
from tailcast.models.copulas.independence import IndependenceCopula
from tailcast.models.spec import Registry

__all__ = ["Copula", "CopulaFit", "Dependence", "copula", "copula_from_dict"]

copula: Registry[Copula] = Registry(
    "copula",
    IndependenceCopula,
    GaussianCopula,
    ClaytonCopula,
    SurvivalClaytonCopula,
)


def copula_from_dict(record: dict[str, Any]) -> CopulaFit:
    """The fit that `CopulaFit.to_dict` wrote."""
    return CopulaFit.restore(copula(record["family"]), record)
