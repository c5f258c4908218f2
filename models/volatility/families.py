"""The volatility families, which differ only in their variance equations."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from tailcast.models.volatility.base import MOST_LAGS, Volatility
from tailcast.models.volatility.variance import Clustering, Level, Smoothing, VarianceEquation


class Constant(Volatility):
    family: str = "constant"

    @property
    def filters(self) -> bool:
        return self.mean != "constant"

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return None if extra_lags else Level()


class Ewma(Volatility):
    """h_t = decay h_{t-1} + (1 - decay) e_{t-1}^2. The defaults are those of RiskMetrics."""

    family: str = "ewma"
    mean: Literal["zero", "constant", "ar", "arma"] = "zero"
    decay: Annotated[float, Field(ge=0.5, lt=1)] | Literal["auto"] = 0.94

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return None if extra_lags else Smoothing(None if self.decay == "auto" else self.decay)


class Garch(Volatility):
    """`p` lags of squared residuals and `q` of the variance."""

    family: str = "garch"
    p: Annotated[int, Field(ge=1, le=MOST_LAGS)] = 1
    q: Annotated[int, Field(ge=0, le=MOST_LAGS)] = 1

    asymmetric: ClassVar[bool] = False

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return Clustering(self.p + extra_lags, self.q, self.asymmetric)


class Gjr(Garch):
    """Glosten, Jagannathan and Runkle (1993): falls and rises move the variance differently."""

    family: str = "gjr"
    asymmetric = True
