"""A volatility filter and a marginal per asset, joined by a copula fitted to their residuals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from tailcast.models import logits
from tailcast.models.arrays import Floats
from tailcast.models.copulas import Copula, copula
from tailcast.models.errors import FitError, InputError, unknown
from tailcast.models.events import Event
from tailcast.models.joint.base import Forecast, ScenarioModel
from tailcast.models.marginals import Marginal, MarginalOption, marginal
from tailcast.models.volatility import Constant, VolatilityFit, VolatilityOption
from tailcast.models.volatility.base import FEWEST_TO_FILTER


class ComposedModel(ScenarioModel):
    volatility: VolatilityOption = Constant()
    marginal: MarginalOption
    marginal_by_asset: dict[str, MarginalOption] = Field(default_factory=dict)
    copula: Annotated[SerializeAsAny[Copula], BeforeValidator(copula.parse)]

    def seconds(self, assets: int) -> float:
        return assets * self.volatility.seconds(self.marginal)

    def check(self, assets: list[str], window: int) -> None:
        for asset in self.marginal_by_asset:
            if asset not in assets:
                raise InputError(f"marginal_by_asset: {unknown('asset', asset, assets)}")
        if self.volatility.filters and window < FEWEST_TO_FILTER:
            raise InputError(f"a filter needs windows of at least {FEWEST_TO_FILTER}, not {window}")

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        families = [self.marginal_by_asset.get(asset, self.marginal) for asset in assets]
        fitted, observed = zip(*map(self._fit_asset, returns.T, families), strict=True)
        fits: dict[str, VolatilityFit] = dict(zip(assets, fitted, strict=True))
        events = [replace(e, asset=asset) for asset, fit in fits.items() for e in fit.events]
        filters = {asset: fit.filter.to_dict() for asset, fit in fits.items() if fit.filter}
        record: dict[str, Any] = {
            "filters": filters,
            "marginals": {asset: fit.innovations.to_dict() for asset, fit in fits.items()},
        }
        shared: dict[str, float] = {}

        # AR lags use up each asset's first rows. An asset that never moved has one possible
        # value, and no place in the copula.
        rows = min(map(len, observed))
        aligned = np.column_stack([series[-rows:] for series in observed])
        moving = np.flatnonzero(np.ptp(aligned, axis=0) > 0)
        if moving.size > 1:
            joined = self.copula.fit_logits(aligned[:, moving])
            drawn = joined.dependence.transform(draw(joined.dependence.drivers))
            events += joined.events
            shared = {f"copula.{name}": value for name, value in joined.dependence.summary.items()}
            record["copula"] = {**joined.to_dict(), "assets": [assets[i] for i in moving]}
        else:
            drawn = logits.from_probability(draw(1))
        simulated = np.zeros((len(assets), len(drawn)))
        simulated[moving] = drawn.T[: moving.size]

        laws = [fit.innovations.distribution for fit in fitted]
        shift, scale = np.array([(fit.next_mean, fit.next_volatility) for fit in fitted]).T
        innovations = [law.simulate(row) for law, row in zip(laws, simulated, strict=True)]
        return Forecast(
            scenarios=shift + scale * np.column_stack(innovations),
            mean=shift + scale * np.array([law.mean for law in laws]),
            variance=scale**2 * np.array([law.variance for law in laws]),
            per_asset={
                a: _tracked(fits[a], family) for a, family in zip(assets, families, strict=True)
            },
            shared=shared,
            filters=filters,
            fit=record,
            events=tuple(events),
        )

    def _fit_asset(self, returns: Floats, family: Marginal) -> tuple[VolatilityFit, Floats]:
        """One asset's fit, and the logits of its residuals. Each fallback asks less of the data."""
        events = []
        for volatility in (
            (self.volatility, Constant()) if self.volatility.filters else (Constant(),)
        ):
            try:
                fit = volatility.fit(returns, family)
                observed = fit.innovations.distribution.sample_logits(fit.residuals)
                break
            except FitError as error:
                detail = (
                    f"no {volatility.family} filter: {error}; went without a filter"
                    if volatility.filters
                    else f"no {family.family} fit: {error}; used the window's own distribution"
                )
                events.append(Event("fit-failed", detail))
        else:
            fit = Constant().fit(returns, marginal("empirical"))
            observed = fit.innovations.distribution.sample_logits(returns)
        return replace(fit, events=(*events, *fit.events)), observed


def _tracked(fit: VolatilityFit, asked: Marginal) -> dict[str, float]:
    numbers = dict(fit.summary)
    if fit.innovations.family != asked.family:
        numbers[f"marginal.family.{fit.innovations.family}"] = 1
    return {name: float(value) for name, value in numbers.items() if np.isfinite(value)}
