"""The volatility families, which differ only in their variance equations."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from tailcast.models.volatility.base import MOST_LAGS, Volatility
from tailcast.models.volatility.variance import Clustering, Level, Smoothing, VarianceEquation


class Constant(Volatility):
    """A constant variance. With a constant mean there is no filter at all."""

    family: str = "constant"

    @property
    def filters(self) -> bool:
        return self.mean != "constant"

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return None if extra_lags else Level()


class Ewma(Volatility):
    """h_t = decay h_{t-1} + (1 - decay) e_{t-1}^2. The defaults are those of RiskMetrics.

    Attributes:
        decay: auto estimates it.
    """

    family: str = "ewma"
    mean: Literal["zero", "constant", "ar", "arma"] = "zero"
    decay: Annotated[float, Field(ge=0.5, lt=1)] | Literal["auto"] = 0.94

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return None if extra_lags else Smoothing(None if self.decay == "auto" else self.decay)


class Garch(Volatility):
    """h_t = omega + sum alpha_i e_{t-i}^2 + sum beta_j h_{t-j}.

    No term is negative, and the persistence is at most 1. Where clustering is weak, and for every
    ARMA mean, the likelihood has several maxima, so several starts are tried.

    Attributes:
        p: Lags of the squared residual.
        q: Lags of the variance.
    """

    family: str = "garch"
    p: Annotated[int, Field(ge=1, le=MOST_LAGS)] = 1
    q: Annotated[int, Field(ge=0, le=MOST_LAGS)] = 1

    asymmetric: ClassVar[bool] = False

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return Clustering(self.p + extra_lags, self.q, self.asymmetric)


class Gjr(Garch):
    """garch in which falls and rises move the variance differently.

    After Glosten, Jagannathan and Runkle (1993), a fall has alpha_i + gamma_i in place of alpha_i.
    No response is negative, and the persistence, in which each gamma counts half, is at most 1.
    """

    family: str = "gjr"
    asymmetric = True
