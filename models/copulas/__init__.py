"""Copulas: the dependence between assets, apart from their marginals."""

from typing import Any

from tailcast.models.copulas import (
    amh,
    auto,
    clayton,
    elliptical_fit,
    est,
    frank,
    gumbel,
    independence,
    mixture,
    plackett,
    skew_t,
    survival,
    vine_fit,
)
from tailcast.models.copulas.base import Copula, CopulaFit, CopulaOption, copula
from tailcast.models.copulas.dependence import Dependence

__all__ = ["Copula", "CopulaFit", "CopulaOption", "Dependence", "copula", "copula_from_dict"]

copula.register(
    independence.IndependenceCopula,
    elliptical_fit.GaussianCopula,
    elliptical_fit.TCopula,
    clayton.ClaytonCopula,
    gumbel.GumbelCopula,
    frank.FrankCopula,
    amh.AmhCopula,
    plackett.PlackettCopula,
    skew_t.SkewTCopula,
    est.EstCopula,
    vine_fit.VineCopula,
    survival.SurvivalCopula,
    mixture.MixtureCopula,
    auto.AutoCopula,
)


def copula_from_dict(record: dict[str, Any]) -> CopulaFit:
    """Restore the fit that `CopulaFit.to_dict` wrote."""
    return CopulaFit.restore(copula.parse(record.get("spec", record["family"])), record)
