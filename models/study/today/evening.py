"""One model's view of every portfolio after the last close."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.doubts import Doubt
from tailcast.models.errors import InputError, unknown
from tailcast.models.evaluation.contributions import contributions, es_without, tail_risks
from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL
from tailcast.models.evaluation.schedule import Position
from tailcast.models.joint.refit import Fitted, NewRows
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.portfolio.book import OF_GROSS, Book
from tailcast.models.portfolio.risk import tail_count
from tailcast.models.study.portfolios import Portfolios
from tailcast.models.study.positions import position_value
from tailcast.models.study.today import COLUMNS, Today, doubt_table
from tailcast.models.study.today.doubts import (
    DoubtScope,
    left_out_positions,
    no_forecast,
    through_the_fit,
)
from tailcast.models.study.today.limits import limit_usage
from tailcast.models.study.today.stake import Stake
from tailcast.models.study.today.stress import implied_moves, stated_moves

_OTHERS = "(other)"
_LEAST_SWAY = 0.02
"""A change of VaR or ES that stands out from the usual simulation error."""


class Evening:
    """The `fitted` `model`, rolled forward to the last close.

    `length` names the study's windows. `doubts` are all those about its inputs.
    """

    def __init__(
        self,
        portfolios: Portfolios,
        positions: Sequence[Position],
        model: str,
        length: int,
        fitted: Fitted,
        doubts: Sequence[Doubt],
    ) -> None:
        timeline, window = portfolios.timeline, fitted.window
        self._portfolios, self._study, self._market = portfolios, timeline.study, timeline.market
        self.model, self.length, self._levels = model, length, list(timeline.recorder.levels)
        self.window, self._positions = window, positions
        self._day = len(self._market.closes) - 1
        self._later = slice(int(np.searchsorted(self._market.closes, window.end)), self._day)
        new = NewRows.of(timeline.returns, self._later, window)
        self.scenarios = cache(partial(fitted.after, new))
        self.events = [event.located(model, length, window.end) for event in fitted.summary.events]
        self.stakes = {own.case.label: self._stake(own) for own in positions if own.due[-1]}
        self._doubts = DoubtScope(
            [*doubts, *left_out_positions(portfolios, length)], timeline, window
        )

    def _caveats(self) -> Iterator[str]:
        """What makes tonight's figures other than a reader would assume."""
        market, waited = self._market, self._market.waited[-1]
        suspended = self._portfolios.timeline.suspensions(self.length).affected[-1]
        for stake in self.stakes.values():
            held = stake.loadings.any(axis=0)
            for column in np.flatnonzero(held & suspended):
                yield f"The risk of {market.assets[column]} is that of its own past returns."
            for column in np.flatnonzero(held & (waited > 0)):
                yield (
                    f"{market.assets[column]} has had no price since "
                    f"{market.closes[self._day - waited[column]]}, so its risk is scaled up for "
                    "the moves that its next one will bring."
                )
        for name in self._study.portfolios:
            if (book := self._portfolios.books.get(name)) is not None:
                if not book.gross[-1]:
                    yield f"{name} holds no positions."
                elif book.of_gross[-1]:
                    yield f"{name}: {OF_GROSS}."

    def losses(self, stake: Stake) -> Floats:
        """As shares of its value, shape (scenarios, positions)."""
        scenarios = self.scenarios(stake.position.case.horizon)
        weights = (stake.weights[:, None] * stake.loadings).T
        return stake.position.losses(self._day, self.window, scenarios, weights)

    def tables(self, errors: Floats) -> Iterator[tuple[str, pd.DataFrame]]:
        """Pieces of `Today`. The simulation `errors` are (positions, 2, levels)."""
        parts = []
        for position, error in zip(self._positions, errors, strict=True):
            yield "doubts", self._doubt_table(position, self.stakes.get(position.case.label))
            if (stake := self.stakes.get(position.case.label)) is None:
                continue
            losses = self.losses(stake)
            thin = [tail_count(len(losses), level) < FEWEST_IN_TAIL for level in self._levels]
            parts.append(risk := self._risk(stake, losses))
            yield "risk", risk.assign(var_error=error[0], es_error=error[1], too_few=thin)
            if not position.case.single_asset:
                yield from self._sources(stake, losses, risk["es"].to_numpy())
        holders = {own.position.case.holder: own for own in self._portfolio_stakes()}
        stresses = [self._stresses(own) for own in holders.values() if self._study.stress]
        yield from (("stress", own) for own in stresses)
        yield "limits", self._limits(parts, stresses)
        caveats = list(dict.fromkeys(self._caveats()))
        yield "caveats", pd.DataFrame({"caveat": caveats}).assign(**self._keys(""))

    def coverage(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Of each book: the positions that are not forecast from their own history."""
        for name, book in self._portfolios.books.items():
            if name in self._study.portfolios:
                known = self._positions[0].covered[-1]
                loadings, rows = book.loadings(known), []
                for own in np.flatnonzero((book.values[-1] != 0) & ~book.own(known)):
                    proxy = self._market.assets[np.abs(loadings[own]).argmax()]
                    treatment = f"proxy {proxy}" if loadings[own].any() else "left out"
                    rows.append(
                        (book.names[own], treatment, abs(book.values[-1, own]) / book.gross[-1])
                    )
                table = pd.DataFrame(rows, columns=["asset", "treatment", "share"])
                yield "coverage", table.assign(**self._keys(name))

    def what_if(
        self, stake: Stake, trade: Mapping[str, float], shares: bool
    ) -> dict[str, pd.DataFrame]:
        """The holder's risk, stress, limits and doubts after buying these amounts for cash.

        Fractions stay those of the value before. The limits cover each of its horizons and tails.
        """
        holder = stake.position.case.holder
        traded = {
            own.position.case.label: self._traded(own, trade, shares)
            for own in self._portfolio_stakes()
            if own.position.case.holder == holder
        }
        risks = {label: self._risk(own, self.losses(own)) for label, own in traded.items()}
        after, before = risks[label := stake.position.case.label], self.losses(stake)
        changes = (after[["var", "es"]] - self._risk(stake, before)[["var", "es"]]).to_numpy().T
        figures = {key: after[key].to_numpy() for key in ("level", "var", "es")}
        stresses = [self._stresses(traded[label])] if self._study.stress else []
        limits = self._limits(list(risks.values()), stresses)
        doubts = [("doubts", self._doubt_table(own.position, own)) for own in traded.values()]
        judged = Today.of(
            [("limits", limits[limits["portfolio"].isin([holder, *traded])]), *doubts]
        )
        return {
            "risk": self._table(stake, **figures, var_change=changes[0], es_change=changes[1]),
            "stress": stresses[0] if stresses else pd.DataFrame(columns=COLUMNS["stress"]),
            "limits": judged.limits,
            "doubts": judged.doubts,
        }

    def _portfolio_stakes(self) -> list[Stake]:
        return [own for own in self.stakes.values() if not own.position.case.single_asset]

    def _risk(self, stake: Stake, losses: Floats) -> pd.DataFrame:
        var, es = tail_risks(losses.sum(axis=1), self._levels).T
        return self._table(stake, level=self._levels, var=var, es=es, value=stake.value)

    def _traded(self, stake: Stake, trade: Mapping[str, float], shares: bool) -> Stake:
        if shares and math.isnan(stake.value):
            raise InputError(f"{stake.position.case.holder} has no size, so trade in weights")
        book = self._portfolios.books.get(stake.position.case.holder)
        prices = dict(zip(self._market.assets, self._market.last_prices[-1], strict=True))
        weights = dict(zip(stake.names, stake.weights, strict=True))
        loadings = dict(zip(stake.names, stake.loadings, strict=True))
        for asset, amount in trade.items():
            loadings[asset] = self._loading(asset, book, stake.position.covered[-1])
            if not math.isfinite(amount):
                raise InputError(f"trade: {amount} is no amount of {asset}")
            if shares:
                if math.isnan(price := prices.get(asset, math.nan)):
                    raise InputError(f"trade: {asset} has no price, so give its amount in money")
                amount *= price * (book.multipliers.get(asset, 1) if book else 1)
            added = amount / (1 if math.isnan(stake.value) else stake.value)
            weights[asset] = weights.get(asset, 0) + added
        return replace(
            stake,
            names=list(weights),
            weights=np.array(list(weights.values())),
            loadings=np.array(list(loadings.values())),
        )

    def _loading(self, asset: str, book: Book | None, known: Flags) -> Floats:
        """How an asset or one of the book's positions moves with the `known` assets."""
        assets, booked = self._market.assets, book.names if book else []
        if asset not in (names := [*assets, *booked]):
            raise InputError(f"trade: {unknown('asset', asset, names)}")
        loading = (np.array(assets) == asset) * known.astype(float)
        if book and asset in booked:
            loading = book.loadings(known)[booked.index(asset)]
        if not loading.any():
            raise InputError(
                f"trade: {asset} has no full window of {self.length} returns, and no proxy"
            )
        return np.asarray(loading)

    def _stake(self, position: Position) -> Stake:
        market, case, known = self._market, position.case, position.covered[-1]
        book = None if case.single_asset else self._portfolios.books.get(case.holder)
        if book:
            names, weights, loadings = (
                book.names,
                book.values[-1] / book.size[-1],
                book.loadings(known),
            )
        else:
            names, weights = list(market.assets[position.columns]), position.weights[-1]
            loadings = np.diag(known.astype(float))[position.columns]
        held, value = np.flatnonzero(weights), position_value(self._portfolios, position)
        size = math.nan if value is None else float(value[-1])
        return Stake(position, [names[own] for own in held], weights[held], loadings[held], size)

    def _sources(
        self, stake: Stake, losses: Floats, es: Floats
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        splits = [("contributions", "asset", stake.names, losses, stake.weights)]
        if groups := self._study.groups:
            owners = {asset: name for name, members in groups.items() for asset in members}
            places, names = pd.factorize(
                np.array([owners.get(own, _OTHERS) for own in stake.names])
            )
            members = np.eye(len(names))[places]
            splits.append(
                ("groups", "group", list(names), losses @ members, stake.weights @ members)
            )
        for table, key, names, own, weights in splits:
            changes = es_without(own, self._levels) - es
            for level, change in zip(self._levels, changes.T, strict=True):
                var, shortfall = contributions(own, level)
                figures = {key: names, "var": var, "es": shortfall, "es_change": change}
                yield (
                    table,
                    self._table(
                        stake, level=level, weight=weights, value=weights * stake.value, **figures
                    ),
                )

    def _stresses(self, stake: Stake) -> pd.DataFrame:
        market, known, rows = self._market, stake.position.covered[-1], []
        scenarios = self._one_row_scenarios()[:, known]
        columns = np.array(
            [market.assets.index(n) if n in market.assets else -1 for n in stake.names]
        )
        for name, stress in self._study.stress.items():
            stated = stated_moves(stress, market)
            own = np.where(columns >= 0, stated[columns], np.nan)
            moves = np.nan_to_num(implied_moves(stated, scenarios, known))
            earned = np.where(np.isnan(own), stake.loadings @ moves, own)
            implied = np.abs(stake.weights) @ np.isnan(own) / (np.abs(stake.weights).sum() or 1)
            rows.append((name, -stake.weights @ earned, implied))
        names, losses, shares = zip(*rows, strict=True)
        table = self._table(stake, stress=names, loss=np.array(losses), implied=shares)
        # A stress has no horizon or tail, which the label may name.
        return table.assign(portfolio=stake.position.case.holder)[COLUMNS["stress"]]

    def _one_row_scenarios(self) -> Floats:
        """Every asset's return over one row, with no allowance for a wait; 0 if it has none."""
        suspensions = self._portfolios.timeline.suspensions(self.length)
        scenarios, suspended = (
            self.window.spread(self.scenarios(1)).copy(),
            suspensions.affected[-1],
        )
        market = scenarios[:, ~suspended].sum(axis=1)
        for asset in np.flatnonzero(suspended).tolist():
            scenarios[:, asset] = suspensions.scenarios(self._day, asset, 1, market)
        return scenarios

    def _doubt_table(self, position: Position, stake: Stake | None) -> pd.DataFrame:
        """The doubts that bear on a portfolio's figures. Without a `stake`, it has no forecast."""
        case, assets = position.case, np.array(self._market.assets)
        if stake is None:
            lacking = assets[position.columns][position.uncovered[-1]].tolist()
            held = set(assets[np.abs(position.exposure(self._day)) > 0])
            bearing = self._doubts.on_figures(case.holder, held)
            bearing += [no_forecast(asset, case.holder) for asset in lacking]
        else:
            held = stake.priced_by(assets, exact=case.holder in self._portfolios.books)
            bearing = self._doubts.on_figures(case.holder, held)
            if (others := self._doubts.on_returns_besides(held)) and self._is_swayed(stake):
                bearing += map(through_the_fit, others)
        # A stress has no horizon or tail, and so goes by the holder's name.
        stressed = self._study.stress and not case.single_asset
        names = dict.fromkeys([case.label, case.holder] if stressed else [case.label])
        date = str(self._market.closes[-1])
        return pd.concat([doubt_table(bearing, name, date) for name in names])

    def _is_swayed(self, stake: Stake) -> bool:
        """Whether its VaR or ES would be another without the doubtful returns."""
        weights, horizon = stake.weights @ stake.loadings, stake.position.case.horizon
        given, cleaned = (
            tail_risks(stake.position.losses(self._day, self.window, own, weights), self._levels)
            for own in (self.scenarios(horizon), self._cleaned_scenarios(horizon))
        )
        return not np.allclose(given, cleaned, rtol=_LEAST_SWAY, atol=0)

    @cached_property
    def _cleaned_scenarios(self) -> Callable[[int], Floats]:
        """As `scenarios`, by the same model and seed, had the doubtful returns been zero."""
        recipe, returns = self._study.recipe(self.model), self._doubts.cleaned_returns()
        window = returns.advanced(self.window, self._later.start)
        return cache(partial(recipe.fit(window).after, NewRows.of(returns, self._later, window)))

    def _limits(
        self, risks: Sequence[pd.DataFrame], stresses: Sequence[pd.DataFrame]
    ) -> pd.DataFrame:
        table = limit_usage(self._study.limits, self.model, risks, stresses, self._is_empty)
        return table.assign(model=self.model, window=self.length, date=str(self._market.closes[-1]))

    def _is_empty(self, portfolio: str) -> bool:
        for own in self._positions:
            if portfolio in (own.case.label, own.case.holder):
                if book := self._portfolios.books.get(own.case.holder):
                    return not book.gross[-1]
                return not (own.case.single_asset or np.nan_to_num(own.weights[-1]).any())
        return False

    def _keys(self, portfolio: str) -> dict[str, Any]:
        date = str(self._market.closes[-1])
        return {"model": self.model, "window": self.length, "portfolio": portfolio, "date": date}

    def _table(self, stake: Stake, **columns: Any) -> pd.DataFrame:
        """Each loss is given in money too."""
        losses = ("var", "es", "var_change", "es_change", "loss")
        money = {f"{key}_money": columns[key] * stake.value for key in losses if key in columns}
        return pd.DataFrame(self._keys(stake.position.case.label) | columns | money)
