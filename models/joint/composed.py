"""A volatility filter and a marginal per asset, joined by a copula fitted to their residuals."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailcast.models.copulas import CopulaFit, CopulaOption, copula, copula_from_dict
from tailcast.models.errors import FitError, InputError, unknown
from tailcast.models.events import Event
from tailcast.models.joint.base import Forecast, ScenarioModel, Simulator, StoredFit
from tailcast.models.joint.eml import Margin, refine
from tailcast.models.marginals import (
    Distribution,
    Marginal,
    MarginalOption,
    marginal,
    marginal_from_dict,
)
from tailcast.models.marginals.auto import AutoMarginal
from tailcast.models.marginals.parametric import Parametric
from tailcast.models.market.returns import Window
from tailcast.models.market.side import Needs, Side
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import Draws
from tailcast.models.numerics.ranks import rank_logits
from tailcast.models.specs.spec import PURPOSE
from tailcast.models.volatility import Constant, VolatilityFit, VolatilityOption
from tailcast.models.volatility.base import FEWEST_TO_FILTER, check_innovations

_CONSTANT = Constant()


class ComposedModel(ScenarioModel):
    """A marginal for each asset, optionally under a volatility filter, joined by a copula.

    Each part is a name, or a mapping with `family` and options. An entry with `joint` alone, or a
    preset's name, takes the place of all of them.

    Attributes:
        volatility: A filter. Any but constant needs windows of at least 50.
        marginal: The law of the returns, or under a filter of its innovations.
        marginal_by_asset: Other marginals for the assets named.
        copula: A study of one asset ignores it.
        estimation: ifm fits the copula to the residuals' probabilities under the marginals. cml
            fits it to their ranks, so that a poor marginal cannot distort it. eml goes on from ifm
            to climb the joint likelihood: filters, mixtures and empirical marginals stay as fitted,
            but the innovations' scale moves, and their location unless the mean is zero.
    """

    volatility: VolatilityOption = Constant()
    marginal: MarginalOption
    marginal_by_asset: dict[str, MarginalOption] = Field(default_factory=dict)
    copula: CopulaOption
    estimation: Literal["ifm", "cml", "eml"] = "ifm"

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        for family in self._families if self.volatility.filters else ():
            check_innovations(family)
        if self.estimation == "eml" and PURPOSE.get() != "read":
            if not self.copula.is_maximum:
                raise ValueError(f"eml maximises the likelihood, and {self.copula.label} does not")
            if not any(map(_movable, self._families)):
                raise ValueError(
                    f"eml cannot move the {self.marginal.family} marginal; use ifm or cml"
                )
        return self

    @property
    def _families(self) -> list[Marginal]:
        return [self.marginal, *self.marginal_by_asset.values()]

    @property
    def needs(self) -> Needs:
        return self.volatility.needs

    def seconds(self, assets: int) -> float:
        two_steps = assets * self.volatility.seconds(self.marginal) + self.copula.seconds(assets)
        return two_steps * (30 if self.estimation == "eml" else 1)

    def check(self, assets: list[str], window: int) -> None:
        for asset in self.marginal_by_asset:
            if asset not in assets:
                raise InputError(f"marginal_by_asset: {unknown('asset', asset, assets)}")
        if len(assets) > 1:
            self.copula.check(len(assets))
        if self.volatility.filters and window < FEWEST_TO_FILTER:
            raise InputError(f"a filter needs windows of at least {FEWEST_TO_FILTER}, not {window}")

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        return self.forecast(window.returns, window.assets, draws, window.side)

    def forecast(
        self,
        returns: Floats,
        assets: tuple[str, ...],
        draw: Callable[[int], Floats],
        side: Side | None = None,
    ) -> Forecast:
        families = [self.marginal_by_asset.get(asset, self.marginal) for asset in assets]
        bars = map((side or Side()).bars_of, range(len(assets)))
        pairs = list(map(self._fit_asset, returns.T, families, bars))
        fitted = [fit for fit, _ in pairs]

        # AR lags use up each asset's first rows. An asset that never moved has one possible
        # value, and no place in the copula.
        rows = min(fit.observations for fit in fitted)
        observed = np.column_stack([logit[-rows:] for _, logit in pairs])
        moving = np.flatnonzero(np.ptp(observed, axis=0) > 0).tolist()
        joined = self._fit_copula(observed[:, moving]) if len(moving) > 1 else None
        if joined and self.estimation == "eml" and joined.spec.is_maximum:
            margins = [self._margin(fitted[j], families[j], rows) for j in moving]
            refined, joined = refine(margins, joined)
            for j, law in zip(moving, refined, strict=True):
                fitted[j] = fitted[j].with_innovations(law)

        fits = dict(zip(assets, fitted, strict=True))
        events = [replace(e, asset=asset) for asset, fit in fits.items() for e in fit.events]
        filters = {asset: fit.filter.to_dict() for asset, fit in fits.items() if fit.filter}
        record: dict[str, Any] = {
            "filters": filters,
            "marginals": {asset: fit.innovations.to_dict() for asset, fit in fits.items()},
        }
        per_asset = dict(zip(assets, map(_tracked, fitted, families), strict=True))
        shared: dict[str, float] = {}
        if joined:
            for name, values in joined.dependence.by_column.items():
                for j, value in zip(moving, values, strict=True):
                    per_asset[assets[j]][f"copula.{name}"] = value
            events += joined.events
            numbers = {**joined.dependence.summary, "loglik": joined.loglik}
            numbers |= {f"family.{joined.family}": 1.0} if joined.family != self.copula.name else {}
            shared = {f"copula.{name}": value for name, value in numbers.items()}
            record["copula"] = {**joined.to_dict(), "assets": [assets[j] for j in moving]}

        laws = [fit.innovations.distribution for fit in fitted]
        shift, scale = np.array([(fit.next_mean, fit.next_volatility) for fit in fitted]).T
        return Forecast(
            scenarios=_simulate(laws, joined, moving, shift, scale, draw),
            mean=shift + scale * np.array([law.mean for law in laws]),
            variance=scale**2 * np.array([law.variance for law in laws]),
            per_asset=per_asset,
            shared=shared,
            filters=filters,
            fit=record,
            events=tuple(events),
        )

    def simulator(self, window: Window, stored: StoredFit) -> Simulator:
        fit, per_asset = stored.fit, stored.per_asset
        assets = list(fit["marginals"])
        laws = [marginal_from_dict(record).distribution for record in fit["marginals"].values()]
        if "copula" in fit:
            joined = copula_from_dict(fit["copula"])
            moving = list(map(assets.index, fit["copula"]["assets"]))
        else:  # at most one asset moves, and a draw makes no difference to the others
            joined, moving = None, list(range(len(assets)))
        shift = np.array([per_asset[asset].get("volatility.next_mean", 0.0) for asset in assets])
        scale = np.array([per_asset[asset].get("volatility.next", 1.0) for asset in assets])
        return partial(_simulate, laws, joined, moving, shift, scale)

    def _margin(self, fit: VolatilityFit, asked: Marginal, rows: int) -> Margin:
        law = fit.innovations
        options = [option for option in _movable(asked) if option.family == law.family]
        if len(options) > 1 and isinstance(asked, AutoMarginal):
            # A fit names its family and not its options, so the winner is found again.
            options.sort(key=lambda option: _score(option, asked, fit.residuals))
        family = next(iter(options), None)
        if family and fit.filter and self.volatility.mean == "zero":
            # A free location would bring back the mean that the study ruled out.
            location = family.law.placement()[0]
            family = family.model_copy(
                update={"fixed": {**family.fixed, location: law.params[location]}}
            )
        return Margin(fit.residuals[-rows:], law.distribution, family)

    def _fit_copula(self, logit: Floats) -> CopulaFit:
        logit = rank_logits(logit) if self.estimation == "cml" else logit
        try:
            return self.copula.fit_logits(logit)
        except InputError as error:
            fit = copula("gaussian").fit_logits(logit)
            detail = f"no {self.copula.name} copula: {error}; used the Gaussian one"
            return replace(fit, events=(Event("fit-failed", detail), *fit.events))

    def _fit_asset(
        self, returns: Floats, family: Marginal, bars: Floats | None
    ) -> tuple[VolatilityFit, Floats]:
        """Fit one asset, and return the fit with the logits of its residuals.

        Each fallback asks less of the data.
        """
        events = []
        for volatility in (self.volatility, _CONSTANT) if self.volatility.filters else (_CONSTANT,):
            try:
                fit = volatility.fit_with_bars(returns, family, bars)
                observed = fit.innovations.distribution.sample_logits(fit.residuals)
                break
            except FitError as error:
                detail = (
                    f"no {volatility.family} filter: {error}; went without a filter"
                    if volatility.filters
                    else f"no {family.name} fit: {error}; used the window's own distribution"
                )
                events.append(Event("fit-failed", detail))
        else:
            fit = _CONSTANT.fit(returns, marginal("empirical"))
            observed = fit.innovations.distribution.sample_logits(returns)
        return replace(fit, events=(*events, *fit.events)), observed


def _simulate(
    laws: list[Distribution],
    joined: CopulaFit | None,
    moving: list[int],
    shift: Floats,
    scale: Floats,
    draw: Callable[[int], Floats],
) -> Floats:
    """Simulate `shift` plus `scale` times innovations, shape (scenarios, assets).

    The copula joins the columns `moving`.
    """
    if joined:
        drawn = joined.dependence.transform(draw(joined.dependence.drivers))
    else:
        drawn = logits.from_probability(draw(1))
    simulated = np.zeros((len(laws), len(drawn)))
    simulated[moving] = drawn.T[: len(moving)]
    for law, row, mean, volatility in zip(laws, simulated, shift, scale, strict=True):
        np.multiply(law.simulate(row), volatility, out=row)
        row += mean
    return np.ascontiguousarray(simulated.T)


def _movable(asked: Marginal) -> list[Parametric]:
    """The specifications behind `asked` that EML can move."""
    options = asked.candidates if isinstance(asked, AutoMarginal) else (asked,)
    return [option for option in options if isinstance(option, Parametric)]


def _score(candidate: Parametric, among: AutoMarginal, x: Floats) -> float:
    try:
        return float(getattr(candidate.fit(x), among.criterion))
    except FitError:
        return np.inf


def _tracked(fit: VolatilityFit, asked: Marginal) -> dict[str, float]:
    numbers = dict(fit.summary)
    if fit.innovations.family != asked.name:
        numbers[f"marginal.family.{fit.innovations.family}"] = 1
    return {name: float(value) for name, value in numbers.items() if math.isfinite(value)}
