"""The numerical core: marginals, filters, copulas, portfolios and backtest statistics.

Nothing here reads or writes files, or imports Prefect or Dask.
"""

from tailcast.models.copulas import copula, copula_from_dict
from tailcast.models.joint import joint
from tailcast.models.marginals import marginal, marginal_from_dict
from tailcast.models.portfolio.horizon import independent_t_allocation, skew_t_allocation
from tailcast.models.portfolio.optimizer import Frontier, Optimum, efficient_frontier, optimize
from tailcast.models.volatility import volatility

__all__ = [
    "Frontier",
    "Optimum",
    "copula",
    "copula_from_dict",
    "efficient_frontier",
    "independent_t_allocation",
    "joint",
    "marginal",
    "marginal_from_dict",
    "optimize",
    "skew_t_allocation",
    "volatility",
]
