"""A marginal per asset, joined by a copula and fitted in two steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from tailcast.models import logits
from tailcast.models.arrays import Floats
from tailcast.models.copulas import Copula, copula
from tailcast.models.errors import FitError
from tailcast.models.events import Event
from tailcast.models.joint.base import Forecast, ScenarioModel
from tailcast.models.marginals import Marginal, MarginalFit, marginal


class ComposedModel(ScenarioModel):
    volatility: Literal["constant"] = "constant"
    marginal: Annotated[SerializeAsAny[Marginal], BeforeValidator(marginal.parse)]
    copula: Annotated[SerializeAsAny[Copula], BeforeValidator(copula.parse)]

    def seconds(self, assets: int) -> float:
        return assets * self.marginal.seconds

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        fits, observed = zip(*map(self._fit_marginal, returns.T), strict=True)
        events = [
            replace(event, asset=asset)
            for asset, fit in zip(assets, fits, strict=True)
            for event in fit.events
        ]
        record = {"marginals": dict(zip(assets, (fit.to_dict() for fit in fits), strict=True))}
        shared: dict[str, float] = {}

        # An asset that never moved has one possible value, and no place in the copula.
        moving = np.flatnonzero(np.ptp(observed, axis=1) > 0)
        if moving.size > 1:
            joined = self.copula.fit_logits(np.column_stack([observed[i] for i in moving]))
            drawn = joined.dependence.transform(draw(joined.dependence.drivers))
            events += joined.events
            shared = {f"copula.{name}": value for name, value in joined.dependence.summary.items()}
            record["copula"] = {**joined.to_dict(), "assets": [assets[i] for i in moving]}
        else:
            drawn = logits.from_probability(draw(1))
        simulated = np.zeros((len(assets), len(drawn)))
        simulated[moving] = drawn.T[: moving.size]

        return Forecast(
            scenarios=np.column_stack(
                [fit.distribution.simulate(row) for fit, row in zip(fits, simulated, strict=True)]
            ),
            mean=np.array([fit.mean for fit in fits]),
            variance=np.array([fit.variance for fit in fits]),
            per_asset={asset: _tracked(fit) for asset, fit in zip(assets, fits, strict=True)},
            shared=shared,
            fit=record,
            events=tuple(events),
        )

    def _fit_marginal(self, returns: Floats) -> tuple[MarginalFit, Floats]:
        """One asset's fit, and the logits of its returns under that fit."""
        try:
            fit = self.marginal.fit(returns)
            return fit, fit.distribution.logit_cdf(returns)
        except FitError as error:
            detail = f"no {self.marginal.family} fit: {error}; resampled the window's own returns"
            fit = replace(marginal("empirical").fit(returns), events=(Event("fit-failed", detail),))
            return fit, fit.distribution.logit_cdf(returns)


def _tracked(fit: MarginalFit) -> dict[str, float]:
    numbers = {**fit.params, "loglik": fit.loglik}
    return {
        f"marginal.{name}": value
        for name, value in numbers.items()
        if isinstance(value, float) and np.isfinite(value)
    }
