"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tailcast.models.errors import FitError, InputError
from tailcast.models.events import Event
from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.marginals import marginal
from tailcast.models.market.returns import Window
from tailcast.models.market.side import Needs, Side
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import Draws
from tailcast.models.volatility import Constant, VolatilityFit, VolatilityOption
from tailcast.models.volatility.base import FEWEST_TO_FILTER
from tailcast.models.volatility.families import Gjr


class FilteredHistorical(JointModel):
    """A scenario is one past row of all assets' standardised residuals, at today's volatilities.

    Rows are drawn evenly. It knows no shock beyond the window's worst.

    Attributes:
        volatility: Each asset's filter. It is fitted under t innovations, which one outlier moves
            less than normal ones.
    """

    family: str = "filtered-historical"
    volatility: VolatilityOption = Gjr(mean="zero")

    @property
    def needs(self) -> Needs:
        return self.volatility.needs

    def seconds(self, assets: int) -> float:
        return assets * self.volatility.seconds(marginal("t"))

    def check(self, assets: list[str], window: int) -> None:
        if self.volatility.filters and window < FEWEST_TO_FILTER:
            raise InputError(f"a filter needs windows of at least {FEWEST_TO_FILTER}, not {window}")

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        return self._forecast(returns, assets, draw, Side())

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        return self._forecast(window.returns, window.assets, draws, window.side)

    def _forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats], side: Side
    ) -> Forecast:
        fits = {a: self._fit(returns[:, j], side.bars_of(j)) for j, a in enumerate(assets)}
        rows = min(fit.observations for fit in fits.values())  # AR lags use up the first ones
        past = np.column_stack(
            [fit.next_mean + fit.next_volatility * fit.residuals[-rows:] for fit in fits.values()]
        )
        filters = {asset: fit.filter.to_dict() for asset, fit in fits.items() if fit.filter}
        per_asset = {
            asset: {k: float(v) for k, v in fit.summary.items() if k.startswith("volatility.")}
            for asset, fit in fits.items()
        }
        return Forecast(
            past[(draw(1)[:, 0] * rows).astype(int)],
            past.mean(axis=0),
            past.var(axis=0),
            per_asset,
            filters=filters,
            fit={"filters": filters},
            events=tuple(
                replace(event, asset=asset)
                for asset, fit in fits.items()
                for event in fit.events
                if event.kind != "marginal-at-bound"  # the t law is not simulated from
            ),
        )

    def _fit(self, x: Floats, bars: Floats | None) -> VolatilityFit:
        try:
            return self.volatility.fit_with_bars(x, marginal("t"), bars)
        except FitError as error:
            detail = f"no {self.volatility.family} filter: {error}; went without a filter"
            return replace(Constant().fit(x, "empirical"), events=(Event("fit-failed", detail),))
