"""Univariate distributions of returns, and their fits."""

from typing import Any

from tailcast.models.marginals.base import Distribution, Marginal, MarginalFit
from tailcast.models.marginals.empirical import EmpiricalMarginal
from tailcast.models.marginals.normal import NormalMarginal
from tailcast.models.marginals.skew_t import SkewTMarginal
from tailcast.models.spec import Registry

__all__ = ["Distribution", "Marginal", "MarginalFit", "marginal", "marginal_from_dict"]

marginal: Registry[Marginal] = Registry(
    "marginal",
    NormalMarginal,
    SkewTMarginal,
    EmpiricalMarginal,
)


def marginal_from_dict(record: dict[str, Any]) -> MarginalFit:
    """The fit that `MarginalFit.to_dict` wrote."""
    return MarginalFit.restore(marginal(record["family"]), record)
