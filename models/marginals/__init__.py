"""Univariate distributions of returns, and their fits."""

from typing import Any

from tailcast.models.marginals import (
    auto,
    empirical,
    est,
    gh_skew_t,
    gpd_tails,
    hansen,
    hyperbolic,
    jones_faddy,
    mixture_fit,
    normal,
    scipy_stats,
    sgt,
    skew_t,
    t,
)
from tailcast.models.marginals.base import (
    Distribution,
    Marginal,
    MarginalFit,
    MarginalOption,
    marginal,
)

__all__ = [
    "Distribution",
    "Marginal",
    "MarginalFit",
    "MarginalOption",
    "marginal",
    "marginal_from_dict",
]

marginal.register(
    normal.NormalMarginal,
    t.TMarginal,
    skew_t.SkewTMarginal,
    hansen.HansenMarginal,
    jones_faddy.JonesFaddyMarginal,
    sgt.SgtMarginal,
    est.EstMarginal,
    gh_skew_t.GhSkewTMarginal,
    hyperbolic.NigMarginal,
    hyperbolic.HyperbolicMarginal,
    hyperbolic.VarianceGammaMarginal,
    hyperbolic.GhMarginal,
    mixture_fit.NormalMixtureMarginal,
    mixture_fit.TMixtureMarginal,
    empirical.EmpiricalMarginal,
    gpd_tails.GpdTailsMarginal,
    scipy_stats.ScipyMarginal,
    auto.AutoMarginal,
)


def marginal_from_dict(record: dict[str, Any]) -> MarginalFit:
    """Restore the fit that `MarginalFit.to_dict` wrote."""
    return MarginalFit.restore(marginal.parse(record.get("spec", record["family"])), record)
