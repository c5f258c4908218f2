"""DCC: a volatility filter per asset, and correlations that follow the filters' residuals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from tailcast.models.errors import FitError, InputError
from tailcast.models.events import Event
from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.joint.dcc.correlations import Correlations, Targets
from tailcast.models.joint.dcc.dynamics import DccDynamics, FilteredReturns
from tailcast.models.joint.dcc.likelihood import CorrelationLikelihood, neighbouring_pairs
from tailcast.models.joint.dynamics import Dynamics, Static
from tailcast.models.joint.multivariate_law import Multivariate
from tailcast.models.marginals import MarginalFit, marginal
from tailcast.models.market.flaws import is_moving
from tailcast.models.market.returns import Window
from tailcast.models.market.side import Needs, Side
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import NuBounds
from tailcast.models.numerics.draws import Draws
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.numerics.ranks import mean_of_pairs, unit_diagonal
from tailcast.models.volatility import Filter, VolatilityOption
from tailcast.models.volatility.base import FEWEST_TO_FILTER
from tailcast.models.volatility.families import Gjr
from tailcast.models.volatility.stepwise import StepwiseFilter

_MOST_FOR_FULL = 10
"""Assets up to which `likelihood: auto` is the full one."""


class Dcc(JointModel):
    """Engle's (2002) dynamic correlations, which roll forward with the volatilities.

    Each asset's residuals z have the correlations of Q_t = (1 - a - b) S + a z z' + b Q_{t-1},
    where S is the window's mean of z z'. They move along each simulated path too. Once the paths'
    past shocks pass 60 million numbers, as after 10 to 20 steps of 10,000 paths of 300 assets, all
    paths share the mean effect of the oldest.

    Attributes:
        volatility: Each asset's filter, fitted by normal quasi-likelihood. Where it fails, the
            asset gets a constant variance and an event.
        distribution: The multivariate law of z.
        nu_bounds: The range of the t's degrees of freedom.
        shrink: Replace the eigenvalues of the targets, but the largest, by ten-fold cross-validated
            ones. This serves more assets than rows, and leaves close pairs close.
        likelihood: composite is over pairs of nearby columns (Pakel and others, 2021). auto is full
            up to 10 assets.
    """

    family: str = "dcc"
    volatility: VolatilityOption = Gjr(mean="zero")
    distribution: Literal["t", "normal"] = "t"
    nu_bounds: NuBounds = (2.5, 200.0)
    shrink: bool = True
    likelihood: Literal["auto", "full", "composite"] = "auto"

    asymmetric: ClassVar[bool] = False

    @property
    def needs(self) -> Needs:
        return self.volatility.needs

    def check(self, assets: list[str], window: int) -> None:
        if window < FEWEST_TO_FILTER:
            raise InputError(f"DCC needs windows of at least {FEWEST_TO_FILTER}, not {window}")
        if not self.shrink and window <= len(assets):
            raise InputError(f"{len(assets)} assets need `shrink`, or windows of more rows")
        if self.distribution == "t" and self.nu_bounds[0] <= 2:
            raise InputError("nu_bounds: correlations need a finite variance, so nu above 2")

    def seconds(self, assets: int) -> float:
        full = 1e-5 * assets**3 * (self.likelihood == "full")
        return 0.03 + full + assets * (0.001 + self.volatility.seconds(marginal("normal")))

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        return self.forecast(window.returns, window.assets, draws, window.side)

    def forecast(
        self,
        returns: Floats,
        assets: tuple[str, ...],
        draw: Callable[[int], Floats],
        side: Side | None = None,
    ) -> Forecast:
        side, records, events = side or Side(), {}, []
        for j in np.flatnonzero(is_moving(returns)).tolist():
            asset_filter, noted = self._fit_filter(returns[:, j], side.bars_of(j))
            records[assets[j]] = asset_filter.to_dict()
            events += [replace(event, asset=assets[j]) for event in noted]
        mean, variance = returns.mean(axis=0), np.zeros(len(assets))
        if not records:
            return Forecast(np.tile(mean, (len(draw(1)), 1)), mean, variance)

        past = FilteredReturns.of(returns, assets, side, records)
        fitted, numbers, converged = self._fit_correlations(past)
        correlation, dim, nu = unit_diagonal(fitted.after(past.z)), len(records), fitted.nu
        if dim > 1:
            numbers["rho"] = mean_of_pairs(correlation)
        dispersion = correlation * (1 - 2 / nu if nu else 1)
        law = Multivariate(np.zeros(dim), dispersion, np.zeros(dim), nu)
        z = law.transform(draw(law.drivers))
        mean[past.columns], variance[past.columns] = past.means[-1], past.spreads[-1] ** 2
        scenarios = np.tile(mean, (len(z), 1))
        scenarios[:, past.columns] += past.spreads[-1] * z

        per_asset = {}
        for asset, asset_filter, spread in zip(
            records, past.filters, past.spreads[-1], strict=True
        ):
            summary = {**asset_filter.summary, "next": spread}
            per_asset[asset] = {f"volatility.{key}": float(value) for key, value in summary.items()}
        state = {"a": fitted.a, "b": fitted.b, "g": fitted.g, "nu": nu}
        laws = {
            asset: _innovations(nu, column) for asset, column in zip(records, past.z.T, strict=True)
        }
        return Forecast(
            scenarios,
            mean,
            variance,
            per_asset=per_asset,
            shared={f"joint.{name}": value for name, value in numbers.items()},
            filters=records,
            fit={"filters": records, "marginals": laws, "joint": {"params": state}},
            events=(*events, *(NOT_CONVERGED,) * (not converged)),
            state=state,
        )

    def _fit_filter(
        self, x: Floats, bars: Floats | None
    ) -> tuple[Filter | StepwiseFilter, tuple[Event, ...]]:
        """Fit one asset's filter by normal quasi-likelihood.

        That leaves residuals of about unit variance.
        """
        events: tuple[Event, ...] = ()
        try:
            fit = self.volatility.fit_with_bars(x, "normal", bars)
            if fit.filter:
                return fit.filter, fit.events
        except FitError as error:
            detail = f"no {self.volatility.family} filter: {error}; used a constant variance"
            events = (Event("fit-failed", detail),)
        mu = float(x.mean()) * (self.volatility.mean != "zero")
        variance = float(np.mean((x - mu) ** 2))
        return Filter(mu, [], [], variance, [], [], [], "backcast", variance), events

    def _fit_correlations(
        self, past: FilteredReturns
    ) -> tuple[Correlations, dict[str, float], bool]:
        """Fit the correlations' recursion to the filtered returns.

        Also return the numbers to follow over time, and whether the search converged.
        """
        dim = len(past.columns)
        most = {"auto": _MOST_FOR_FULL, "full": dim, "composite": 2}[self.likelihood]
        groups = np.arange(dim)[None] if dim <= most else neighbouring_pairs(dim)
        targets = Targets.of(past.z, self.shrink, self.asymmetric)
        bounds = self.nu_bounds if self.distribution == "t" else None
        fitted, found = CorrelationLikelihood(past.z, targets, groups, bounds).maximise()
        numbers = {"a": fitted.a, "b": fitted.b} if dim > 1 else {}
        if self.asymmetric and dim > 1:
            numbers["g"] = fitted.g
        if fitted.nu:
            numbers["nu"] = fitted.nu
        if dim <= most:
            numbers["loglik"] = found.value - float(np.log(past.spreads[:-1]).sum())
        return fitted, numbers, found.converged

    def dynamics(self, filters: dict[str, dict[str, Any]], state: dict[str, Any]) -> Dynamics:
        return DccDynamics(filters, self.shrink, **state) if filters else Static()


class Adcc(Dcc):
    """dcc in which joint falls raise correlations more than joint rises do.

    After Cappiello, Engle and Sheppard (2006), Q_t gains g (n n' - N), where n = min(z, 0) and N is
    the window's mean of n n'.
    """

    family: str = "adcc"
    asymmetric = True


def _innovations(nu: float | None, z: Floats) -> dict[str, Any]:
    """The law of one asset's residuals, as the diagnostics read it."""
    shape = {"sigma": (1 - 2 / nu) ** 0.5, "nu": nu} if nu else {"sigma": 1.0}
    family = marginal("t" if nu else "normal")
    return MarginalFit.of(family.family, Estimate(family.at(mu=0.0, **shape), 0), z).to_dict()
