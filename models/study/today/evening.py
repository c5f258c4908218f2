"""One model's view of every portfolio after the last close."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.evaluation.contributions import contributions, es_without, tail_risks
from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL
from tailcast.models.evaluation.schedule import Position
from tailcast.models.events import Event
from tailcast.models.joint.refit import RefitSummary
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.portfolio.book import OF_GROSS, Book
from tailcast.models.portfolio.risk import tail_count
from tailcast.models.study.portfolios import Portfolios
from tailcast.models.study.positions import position_value
from tailcast.models.study.today import COLUMNS
from tailcast.models.study.today.stress import implied_moves, stated_moves

_OTHERS = "(other)"


@dataclass(frozen=True)
class Stake:
    """A portfolio's positions tonight: their `weights`, and their `loadings` on all assets."""

    position: Position
    names: list[str]
    weights: Floats
    loadings: Floats
    value: float


class Evening:
    """The latest `refit` of `model`, rolled forward to the last close."""

    def __init__(
        self,
        portfolios: Portfolios,
        positions: Sequence[Position],
        model: str,
        length: int,
        refit: tuple[Floats, RefitSummary],
    ) -> None:
        timeline = portfolios.timeline
        self._portfolios, self._study, self._market = portfolios, timeline.study, timeline.market
        self.model, self.length, self._levels = model, length, list(timeline.recorder.levels)
        self.window, self._positions = timeline.window(length, -1), positions
        self._day, recipe = len(self._market.closes) - 1, self._study.recipe(model)
        rows = slice(timeline.stops(length)[-1], self._day)
        self.scenarios = cache(
            lambda steps: recipe.rolled(refit, self.window, timeline.returns, rows, steps)
        )
        self.events = [event.located(model, length, self.window.end) for event in refit[1].events]
        for own in (own for own in positions if own.unmodelled[-1].any()):
            for column in np.flatnonzero(own.unmodelled[-1]):
                outcome = "leaves it out" if own.due[-1] else "is withheld"
                detail = f"the models lack it, so the risk of {own.case.label} {outcome}"
                event = Event("unmodelled-position", detail, self._market.assets[column])
                self.events.append(event.located("risk", length, self._market.closes[-1]))
        self.stakes = {own.case.label: self._stake(own) for own in positions if own.due[-1]}
        self._moves = refit[1].moves

    def _caveats(self) -> Iterator[str]:
        """What makes tonight's figures other than a reader would assume."""
        market, waited = self._market, self._market.waited[-1]
        if (
            age := self._day - self._portfolios.timeline.stops(self.length)[-1]
        ) and not self._moves:
            rows = f"the {age} rows" if age > 1 else "the row"
            yield (
                f"{self.model} was last fitted on {self.window.end} and does not move between "
                f"refits, so it has not seen {rows} since. With `rebalance: 1` it would have."
            )
        for stake in self.stakes.values():
            for column in np.flatnonzero(stake.loadings.any(axis=0) & (waited > 0)):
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
        own = stake.weights[:, None] * stake.loadings * stake.position.stretch(self._day)
        return -(self.scenarios(stake.position.case.horizon) @ self.window.select(own).T)

    def tables(self, errors: Floats) -> Iterator[tuple[str, pd.DataFrame]]:
        """Pieces of `Today`. The simulation `errors` are (positions, 2, levels)."""
        parts = []
        for position, error in zip(self._positions, errors, strict=True):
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
                known = self._positions[0].modelled[-1]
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
        """The holder's risk, stress and limits after buying these amounts for cash.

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
        return {
            "risk": self._table(stake, **figures, var_change=changes[0], es_change=changes[1]),
            "stress": stresses[0] if stresses else pd.DataFrame(columns=COLUMNS["stress"]),
            "limits": limits[limits["portfolio"].isin([holder, *traded])],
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
            loadings[asset] = self._loading(asset, book, stake.position.modelled[-1])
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
        market, case, known = self._market, position.case, position.modelled[-1]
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
        market, known, rows = self._market, stake.position.modelled[-1], []
        scenarios = self.window.spread(self.scenarios(1))[:, known]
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

    def _limits(
        self, risks: Sequence[pd.DataFrame], stresses: Sequence[pd.DataFrame]
    ) -> pd.DataFrame:
        """An empty portfolio uses none of its limit. One without a forecast is unknown."""
        found = {
            (row["portfolio"], measure, row["level"]): (row[measure], row[f"{measure}_money"])
            for table in risks
            for row in table.to_dict("records")
            for measure in ("var", "es")
        } | {
            (row.portfolio, row.stress, None): (row.loss, row.loss_money)
            for table in stresses
            for row in table.itertuples()
        }
        rows = []
        for name, limit in self._study.limits.items():
            if limit.model in (None, self.model):
                absent = (0.0, 0.0) if self._is_empty(limit.portfolio) else (math.nan, math.nan)
                share, money = found.get((limit.portfolio, limit.measure, limit.level), absent)
                allowed, figure = (
                    (limit.money, money) if limit.money else (limit.fraction or 1, share)
                )
                rows.append(
                    self._keys(limit.portfolio)
                    | {"limit": name, "measure": limit.measure, "level": limit.level or math.nan}
                    | {"unit": "money" if limit.money else "fraction", "allowed": allowed}
                    | {"figure": figure, "used": figure / allowed}
                )
        return pd.DataFrame(rows, columns=COLUMNS["limits"])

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
