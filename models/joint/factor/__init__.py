"""A dynamic factor model: r = mean + beta f + e, where every row moves beta and the variances."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import special

from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.joint.base import Forecast, JointModel, Simulator, Sketcher, StoredFit
from tailcast.models.joint.dynamics import Dynamics, Origin, Static
from tailcast.models.joint.factor.closes import SPAN
from tailcast.models.joint.factor.convexity import Convexity
from tailcast.models.joint.factor.decomposition import Decomposition, market_weights
from tailcast.models.joint.factor.dynamics import FactorDynamics
from tailcast.models.joint.factor.groups import GroupedDynamics, Groups, Rotation, find_groups
from tailcast.models.joint.factor.lags import estimate_lags, split_means
from tailcast.models.joint.factor.law import FactorLaw
from tailcast.models.joint.factor.loadings import Loadings, loadings_of
from tailcast.models.joint.factor.rises import Rises, RisingDynamics, with_rises
from tailcast.models.joint.factor.shocks import ShockLaw, estimate_jumps, estimate_skew, widening
from tailcast.models.joint.factor.variances import estimate_asymmetry
from tailcast.models.market.factors import Factors
from tailcast.models.market.flaws import is_moving
from tailcast.models.market.returns import Window
from tailcast.models.market.side import Needs
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.draws import Draws
from tailcast.models.numerics.lazy_matrix import LazyMatrix, take_columns, with_columns

_MAJORITY = 3.0
"""The log odds that a factor which all assets follow upwards is a market, not a market's fear."""
_WITHIN_REACH = 0.1
"""With a standard deviation above this, an asset's scenarios come near a total loss."""


class DynamicFactor(JointModel):
    """Returns are beta f + e, and every row moves the betas and all volatilities.

    The factor f has a GJR variance around a slowly moving target, with outliers damped, and
    Hansen's skewed t as its shock. The residuals e have a like filter with less asymmetry, which
    answers half to the asset's own news and half to all assets', and rises with the factor's
    volatility. Their correlations are exponentially weighted, shrunk by more the more assets there
    are per row, and kept until the next refit. Among many assets, what stands clearly above the
    noise, as a sector does, is not shrunk, and the prices' betas move towards each other.

    Series that move almost as one, such as a curve's tenors, are replaced by their principal
    components, so that a hedge between them has a volatility and a tail of its own. No series' unit
    matters, so rates and implied volatilities can stand beside prices.

    All shocks share one random scale, and each residual also jumps by itself and has the skew that
    it clearly shows. The mean is zero, with two exceptions. An asset whose returns are clearly and
    positively autocorrelated, as high-yield bonds' are, gets a shrunk AR(1) term. A series that
    moves against the factor along a clear curve, as an implied volatility does, gets that curve.

    The rises of a series in `data.volatilities` are then resized, so that they depend only in part
    on its variance of the day. That moves its mean too. Its stated volatility and covariances are
    those from before that step. After a path's first row, such a series falls no more than it
    rises in logs, and is pulled towards its usual level.

    A window decides the levels, betas, correlations, jumps and skews, and whether the factor
    departs from stocks' asymmetry. Along a simulated path the volatilities move and the betas stay.
    Where one row predicts the next, as when markets close at different hours, its steps have the
    window's autocorrelations.

    Attributes:
        factor: A column of the prices or of `data.factors`, such as an index. By default, the first
            principal component of the window's correlations.
        nu: The degrees of freedom of the factor's shock, and of the shared scale.
        skew: The skew of the factor's shock. By default, each window estimates it.
        beta_half_life: In rows.
        correlation_half_life: Of the residuals, in rows.
    """

    draws_in_blocks = True

    family: str = "dynamic-factor"
    factor: str | None = None
    nu: Annotated[float, Field(ge=3, le=200)] = 6.0
    skew: Annotated[float, Field(ge=-0.9, le=0.9)] | None = None
    beta_half_life: Annotated[float, Field(ge=5)] = 40.0
    correlation_half_life: Annotated[float, Field(ge=5)] = 250.0

    @property
    def needs(self) -> Needs:
        return Needs(factors=(self.factor,)) if self.factor else Needs()

    def seconds(self, assets: int) -> float:
        return 0.005 + 0.0005 * assets

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        if self.factor:
            raise InputError(f"the factor {self.factor} comes with a window; use `forecast_window`")
        return self._forecast(returns, assets, draw, None, Factors())

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        given = window.side.factors[self.factor] if self.factor else None
        forecast = self._forecast(window.returns, window.assets, draws, given, window.factors)
        return with_rises(forecast, window)

    def _forecast(
        self,
        returns: Floats,
        assets: tuple[str, ...],
        draw: Callable[[int], Floats],
        factor: Floats | None,
        kinds: Factors,
    ) -> Forecast:
        moving = is_moving(returns)
        names = np.array(assets)
        events = [
            Event("fit-failed", "its return never varied; kept it at that value", asset)
            for asset in names[~moving].tolist()
        ]
        mean = np.where(moving, 0.0, returns.mean(axis=0))
        if not moving.any():
            still = np.tile(mean, (len(draw(1)), 1))
            return Forecast(still, mean, np.zeros(len(assets)), events=tuple(events))
        if factor is not None and not is_moving(factor[:, None])[0]:
            detail = f"the factor {self.factor} never varied; used the assets' main component"
            events.append(Event("fit-failed", detail))
            factor = None

        # Until they are rotated back, the columns are the groups' components and the other assets.
        rotation = Rotation.of(returns, find_groups(returns, np.flatnonzero(moving)))
        components = rotation.to_components(returns)
        columns = np.flatnonzero(is_moving(components) if rotation.groups else moving)
        lags, betas = np.zeros(len(assets)), np.zeros(len(assets))
        lags[columns] = estimate_lags(components[:, columns])
        means, surprises = split_means(components[:, columns], lags[columns])
        state: dict[str, Any] = {
            "groups": rotation.groups,
            "hedges": _hedges(rotation.groups, columns),
            "columns": columns.tolist(),
            "prices": [i for i, c in enumerate(columns) if kinds.get(assets[c]).kind == "price"],
            "lags": lags[columns].tolist(),
            "span": SPAN,
        }
        if factor is None:
            weights, state["asymmetry"] = self._market(
                surprises, rotation.counts(len(assets))[columns]
            )
            state["weights"], factor = weights.tolist(), surprises @ weights
        else:
            _, state["asymmetry"] = estimate_asymmetry(factor, self.nu)
        settings = state["asymmetry"], self.beta_half_life, state["hedges"], state["prices"]
        parts = Decomposition.of(surprises, factor, len(factor), *settings)

        mean[columns], betas[columns] = means[-1], parts.betas[-1]
        mean, betas = rotation.to_assets(mean), rotation.to_assets(betas)
        loadings, shocks, convexity = self._shocks(parts, factor)
        state["regression"] = loadings.regression().tolist()
        of_assets = loadings.of_assets(columns, rotation, len(assets))
        law = FactorLaw(mean, of_assets, shocks, convexity, columns[state["prices"]])
        (scenarios, mean), variance = law.draw(draw), law.variance

        for group in rotation.groups:
            lags[group] = lags[group[0]]
        keys = ("factor.beta", "volatility.ar1", "volatility.next")
        numbers = np.column_stack([betas, lags, np.sqrt(variance)])[moving].tolist()
        per_asset = {
            asset: dict(zip(keys, row, strict=True))
            for asset, row in zip(names[moving].tolist(), numbers, strict=True)
        }
        shared = {
            "factor.volatility": float(parts.factor_spreads[-1]),
            "factor.asymmetry": state["asymmetry"],
            "factor.skew": shocks.skew,
            "factor.bend": convexity.bend if convexity else 0.0,
            "factor.jumps": float(shocks.jumps[~parts.is_hedge].mean()),
        }
        return Forecast(
            scenarios,
            mean,
            variance,
            per_asset,
            shared,
            fit={"joint": {"params": {**shared, "assets": per_asset}}},
            events=tuple(events),
            state=state,
        )

    def _market(self, surprises: Floats, counts: Floats) -> tuple[Floats, float]:
        """Return the portfolio that serves as the factor, and its asymmetry.

        Its sign is the one under which falls raise the volatility. Among implied volatilities or
        yields, that may be against most of the columns.
        """
        weights, counted = np.zeros(counts.size), counts > 0
        weights[counted] = market_weights(surprises[:, counted], counts[counted])
        upright = special.expit(_MAJORITY * np.sign(weights[counted]).mean())
        sign, asymmetry = estimate_asymmetry(surprises @ weights, self.nu, upright)
        return sign * weights, asymmetry

    def _shocks(
        self, parts: Decomposition, factor: Floats
    ) -> tuple[Loadings, ShockLaw, Convexity | None]:
        """Return the loadings on the shocks of the last row that `parts` forecasts, and their law.

        `parts` has the shocks of the window alone, and `factor` is the factor's returns there.
        """
        jumps = estimate_jumps(parts.shocks, self.nu, parts.is_hedge)
        on_factor = parts.factor_spreads[-1] * parts.betas[-1]
        spreads = parts.spreads[-1] * widening(jumps)
        loadings = loadings_of(parts, self.correlation_half_life, on_factor, spreads)
        shocks = factor / parts.factor_spreads[: len(factor)]
        skew = estimate_skew(shocks) if self.skew is None else self.skew
        law = ShockLaw.of(parts.shocks, jumps, self.nu, skew)
        return loadings, law, Convexity.of(shocks, parts.shocks, loadings)

    def _law(self, history: Window, fitted: int, state: dict[str, Any]) -> FactorLaw:
        """Return the law of the row after `history`, by the fit to its first `fitted` rows."""
        groups, dynamics = self._restore(**state)
        window, columns = history.returns[:fitted], np.array(dynamics.columns)
        rotation = Rotation.of(window, groups)
        components = replace(history, returns=rotation.to_components(history.returns))
        means, parts = dynamics.follow(components, fitted)
        of_window = replace(parts, shocks=parts.shocks[:fitted])
        loadings, shocks, convexity = self._shocks(of_window, parts.factor[:fitted])
        mean = np.where(is_moving(window), 0.0, window.mean(axis=0))
        mean[columns] = means[-1]
        of_assets = loadings.of_assets(columns, rotation, mean.size)
        prices = columns[list(dynamics.prices)]
        return FactorLaw(rotation.to_assets(mean), of_assets, shocks, convexity, prices)

    def simulator(self, window: Window, stored: StoredFit) -> Simulator | None:
        if not stored.state:
            return None
        law = self._law(window, len(window.returns), stored.state)
        rises = Rises(**stored.state["rises"]) if "rises" in stored.state else None

        def simulate(draws: Draws) -> Floats:
            scenarios, _ = law.draw(draws)
            if rises:
                scenarios[:, rises.columns] = rises.resize(scenarios[:, rises.columns])
            return scenarios

        return simulate

    def sketcher(
        self, origin: Origin, state: dict[str, Any], limit: Callable[[Floats], Floats]
    ) -> Sketcher | None:
        if len(state.get("columns", ())) <= origin.fitted:
            return None
        law = self._law(origin.history, origin.fitted, state)
        spreads, rises = (
            np.sqrt(law.variance),
            Rises(**state["rises"]) if "rises" in state else None,
        )
        needs_writing = spreads > _WITHIN_REACH
        if rises:
            rises = replace(rises, today=spreads[rises.columns].tolist())
            needs_writing[rises.columns] = True
        written = np.flatnonzero(needs_writing)
        shocks = np.empty((len(origin.scenarios), law.shocks.jumps.size), dtype=np.float32)

        def sketch(draws: Draws) -> LazyMatrix:
            scenarios = law.sketch(draws, shocks)
            if not written.size:
                return scenarios
            returns = take_columns(scenarios, written)
            if rises:
                places = written.searchsorted(rises.columns)
                returns[:, places] = rises.resize(returns[:, places])
            return with_columns(scenarios, written, limit(returns))

        return sketch

    def dynamics(self, filters: dict[str, dict[str, Any]], state: dict[str, Any]) -> Dynamics:
        if not state:
            return Static()
        groups, dynamics = self._restore(**state)
        of_filters = GroupedDynamics(groups, dynamics) if groups else dynamics
        if "rises" in state:
            return RisingDynamics(Rises(**state["rises"]), of_filters)
        return of_filters

    def covariance(self, window: Window, state: dict[str, Any]) -> Floats:
        rows, assets = window.returns.shape
        if not state:
            return np.zeros((assets, assets))
        return self._law(window, rows, state).loadings.covariance()

    def _restore(self, groups: Groups = (), **state: Any) -> tuple[Groups, FactorDynamics]:
        """Split a fit's state into its groups, and the dynamics of their components."""
        state.pop("rises", None)
        return groups, FactorDynamics(self.factor, self.beta_half_life, **state)


def _hedges(groups: Groups, columns: Indices) -> list[list[int]]:
    """Return the places among `columns` of each group's components after its level."""
    places = (np.flatnonzero(np.isin(columns, group[1:])).tolist() for group in groups)
    return [found for found in places if found]
