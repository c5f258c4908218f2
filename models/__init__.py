"""The numerical core: marginals, filters, copulas, portfolios and backtest statistics.

Nothing here reads or writes files, or imports Prefect or Dask.
"""

from tailcast.models.copulas import copula, copula_from_dict
from tailcast.models.joint import joint
from tailcast.models.marginals import marginal, marginal_from_dict
from tailcast.models.portfolio.optimizer import Frontier, Optimum, efficient_frontier, optimize
from tailcast.models.volatility import volatility

__all__ = [
    "Frontier",
    "Optimum",
    "copula",
    "copula_from_dict",
    "efficient_frontier",
    "joint",
    "marginal",
    "marginal_from_dict",
    "optimize",
    "volatility",
]
