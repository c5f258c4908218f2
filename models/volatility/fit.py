"""A fitted filter with the law of its innovations."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tailcast.models.marginals import Distribution, MarginalFit
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Likelihood
from tailcast.models.volatility.recursion import Filter
from tailcast.models.volatility.stepwise import StepwiseFilter


@dataclass(frozen=True, kw_only=True)
class VolatilityFit(Likelihood):
    """A fitted filter: returns are `mean + volatility * z`, and `innovations` is the law of z.

    `residuals` (the z's) and `volatility` cover the last `observations` rows of the sample;
    `next_mean` and `next_volatility` are for the row after it. With no `filter`, the mean is 0,
    the volatility 1, and `innovations` is the law of the returns themselves.
    """

    filter: Filter | StepwiseFilter | None
    innovations: MarginalFit
    residuals: Floats = field(compare=False, repr=False)
    volatility: Floats = field(compare=False, repr=False)
    next_mean: float
    next_volatility: float

    @classmethod
    def of(
        cls,
        fitted: Filter | StepwiseFilter,
        law: MarginalFit,
        z: Floats,
        predicted: tuple[Floats, Floats],
        own: int,
        converged: bool,
    ) -> Self:
        """Build the fit from a filter, what it `predicted`, and the `law` of its residuals `z`.

        `own` is the number of the filter's parameters.
        """
        means, spreads = predicted
        return cls(
            loglik=law.loglik - float(np.log(spreads[:-1]).sum()),
            observations=z.size,
            estimated=own + law.estimated,
            events=tuple(dict.fromkeys((NOT_CONVERGED,) * (not converged) + law.events)),
            filter=fitted,
            innovations=law,
            residuals=z,
            volatility=spreads[:-1],
            next_mean=float(means[-1]),
            next_volatility=float(spreads[-1]),
        )

    @property
    def params(self) -> dict[str, float]:
        """The filter's coefficients; `innovations.params` has the rest."""
        return self.filter.summary if self.filter else {}

    @property
    def summary(self) -> dict[str, float]:
        """All scalar parameters, under `volatility.` and `marginal.`."""
        law = {**self.innovations.distribution.summary, "loglik": self.innovations.loglik}
        forecast = {
            "next_mean": self.next_mean,
            "next": self.next_volatility,
            "loglik": self.loglik,
        }
        filter_summary = {**self.params, **forecast} if self.filter else {}
        return {
            **{f"volatility.{name}": value for name, value in filter_summary.items()},
            **{f"marginal.{name}": value for name, value in law.items()},
        }

    def with_innovations(self, law: Distribution) -> Self:
        """The same filter under other parameters of the innovations' family."""
        loglik = float(law.logpdf(self.residuals).sum())
        total = self.loglik + loglik - self.innovations.loglik
        return replace(
            self,
            loglik=total,
            innovations=replace(self.innovations, distribution=law, loglik=loglik),
        )

    def value_at_risk(self, level: float) -> float:
        """Return the VaR of the row after the sample, as a positive loss."""
        return self.next_volatility * self.innovations.value_at_risk(level) - self.next_mean

    def expected_shortfall(self, level: float) -> float:
        return self.next_volatility * self.innovations.expected_shortfall(level) - self.next_mean
