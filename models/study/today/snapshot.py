"""One model's view of every portfolio after the last close."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.books.marked import OF_GROSS
from tailcast.models.books.revaluation import revalue
from tailcast.models.doubts import FROZEN, Doubt
from tailcast.models.evaluation.day_moves import DayScenarios
from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL
from tailcast.models.evaluation.schedule import PortfolioHistory
from tailcast.models.joint.refit import Fitted, NewRows
from tailcast.models.market.moves import ScenarioMoves
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.lazy_matrix import Matrix, row_sums
from tailcast.models.portfolio.risk import tail_count
from tailcast.models.risk.contributions import contributions, es_without, tail_risks
from tailcast.models.study.histories import portfolio_value
from tailcast.models.study.portfolios import Portfolios
from tailcast.models.study.today import COLUMNS, Today, doubt_table
from tailcast.models.study.today.coverage import coverage_table
from tailcast.models.study.today.doubts import (
    SLIVER,
    DoubtScope,
    fitted_hedges,
    left_out_positions,
    no_forecast,
    through_the_fit,
)
from tailcast.models.study.today.exposures import Exposures
from tailcast.models.study.today.groups import groupings
from tailcast.models.study.today.implied_moves import implied_moves
from tailcast.models.study.today.kinds import kind_contributions
from tailcast.models.study.today.limits import limit_usage
from tailcast.models.study.today.paid_out import presumed_delistings
from tailcast.models.study.today.position_losses import position_losses
from tailcast.models.study.today.regulatory import RegulatoryFigures
from tailcast.models.study.today.stress import (
    direct_moves,
    parallel_volatilities,
    stated_moves,
)
from tailcast.models.study.today.trades import after_trade

_LEAST_SWAY = 0.02
"""A change of VaR or ES that stands out from the usual simulation error."""


class RiskSnapshot:
    """Every portfolio's risk at the last close, by one model.

    That is the `fitted` `model`, rolled forward to the last close.
    `length` names the study's windows. `doubts` are all those about its inputs.
    """

    def __init__(
        self,
        portfolios: Portfolios,
        histories: Sequence[PortfolioHistory],
        model: str,
        length: int,
        fitted: Fitted,
        doubts: Sequence[Doubt],
    ) -> None:
        timeline, window = portfolios.timeline, fitted.window
        self._portfolios, self._study, self._market = portfolios, timeline.study, timeline.market
        self.model, self.length, self._levels = model, length, list(timeline.recorder.levels)
        self.window, self._histories = window, histories
        self._day = len(self._market.closes) - 1
        self._later = slice(int(np.searchsorted(self._market.closes, window.end)), self._day)
        new = NewRows.of(timeline.returns, self._later, window)
        self.scenarios = DayScenarios(fitted, new)
        self.events = [event.located(model, length, window.end) for event in fitted.summary.events]
        self.exposures = {
            history.case.label: self._exposures_of(history)
            for history in histories
            if history.due[-1]
        }
        unseen = [*presumed_delistings(portfolios, length), *left_out_positions(portfolios, length)]
        self._implied: dict[tuple[Any, ...], Floats] = {}
        self._doubts = DoubtScope([*doubts, *unseen], timeline, window)
        self._regulatory = RegulatoryFigures(
            portfolios, self.scenarios, self._doubts, model, length
        )

    def _caveats(self) -> Iterator[str]:
        """Yield a sentence for each way in which tonight's figures are not as a reader assumes."""
        market, waited = self._market, self._market.waited[-1]
        suspended = self._portfolios.timeline.suspensions(self.length).affected[-1]
        for exposures in self.exposures.values():
            held = exposures.factor_map.factors_followed(exposures.covered)
            for column in np.flatnonzero(held & suspended):
                yield f"The risk of {market.assets[column]} is that of its own past returns."
            for column in np.flatnonzero(held & (waited > 0)):
                yield (
                    f"{market.assets[column]} has had no price since "
                    f"{market.closes[self._day - waited[column]]}, so its risk is scaled up for "
                    "the moves that its next one will bring."
                )
        for event in self.events:
            if event.kind == "fit-failed" and not event.asset:
                yield f"The model {self.model} could not be fitted: {event.detail}."
        for name in self._study.portfolios:
            if (book := self._portfolios.books.get(name)) is not None:
                if not book.held[-1].any():
                    yield f"{name} holds no positions."
                elif book.of_gross[-1]:
                    yield f"{name}: {OF_GROSS}."

    def losses(self, exposures: Exposures) -> Matrix:
        """Return each position's losses as shares of the value, shape (scenarios, positions)."""
        return position_losses(
            exposures.history,
            self._day,
            self.scenarios,
            exposures.factor_map,
            exposures.weights,
            exposures.quantities,
        )

    def tables(
        self,
        errors: Floats,
        explain: Callable[[Exposures, Matrix], Iterator[tuple[str, pd.DataFrame]]],
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield pieces of `Today`'s tables, each with its table's name.

        The simulation `errors` have the shape (portfolios, 2, levels). `explain` gives more
        pieces, from a portfolio's losses.
        """
        parts = []
        for history, error in zip(self._histories, errors, strict=True):
            yield "doubts", self._doubt_table(history, self.exposures.get(history.case.label))
            if (exposures := self.exposures.get(history.case.label)) is None:
                continue
            losses = self.losses(exposures)
            thin = [tail_count(len(losses), level) < FEWEST_IN_TAIL for level in self._levels]
            parts.append(risk := self._risk(exposures, losses))
            yield "risk", risk.assign(var_error=error[0], es_error=error[1], too_few=thin)
            if not history.case.single_asset:
                yield from self._sources(exposures, losses, risk["es"].to_numpy())
                for columns in kind_contributions(exposures, self.scenarios, losses, self._levels):
                    yield "kinds", self._table(exposures, **columns)
                yield from explain(exposures, losses)
        holders = {held.history.case.holder: held for held in self._of_portfolios()}
        stresses = [self._stresses(held) for held in holders.values() if self._study.stress]
        yield from (("stress", table) for table in stresses)
        yield "limits", self._limits(parts, stresses)
        yield from self._regulatory.tables(self.exposures.values())
        caveats = list(dict.fromkeys(self._caveats()))
        yield "caveats", pd.DataFrame({"caveat": caveats}).assign(**self._keys(""))

    def coverage(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield, for each book, a table of the positions that the models lack."""
        for name, book in self._portfolios.books.items():
            if name in self._study.portfolios:
                table = coverage_table(book, self._portfolios.timeline, self.length)
                yield "coverage", table.assign(**self._keys(name))

    def what_if(
        self, exposures: Exposures, trade: Mapping[str, float], shares: bool
    ) -> dict[str, pd.DataFrame]:
        """Return the holder's risk, stress, limits and doubts after buying `trade` for cash.

        A fund's trade is its firm's too, whose rows follow. Fractions stay those of the value
        before. The limits are all that the trade can move, over each horizon and tail.
        """
        case, ucits = exposures.history.case, self._study.ucits
        traded = after_trade(
            self._portfolios, self._of_portfolios(), case.holder, trade, shares, self.length
        )
        holders = list(dict.fromkeys(held.history.case.holder for held in traded.values()))
        # A fund's relative VaR limit moves with its reference portfolio.
        moved = traded | {
            held.history.case.label: held
            for held in self._of_portfolios()
            if held.history.case.label not in traded
            and ucits
            and held.history.case.holder in self._regulatory.funds
            and ucits.reference_of(held.history.case.holder) in holders
        }
        risks = {label: self._risk(held, self.losses(held)) for label, held in moved.items()}
        by_holder = {held.history.case.holder: held for held in moved.values()}
        stresses = {
            holder: self._stresses(held) for holder, held in by_holder.items() if self._study.stress
        }
        limits = self._limits(list(risks.values()), list(stresses.values()))
        limits = limits[limits["portfolio"].isin([*by_holder, *moved])]
        doubts = [("doubts", self._doubt_table(held.history, held)) for held in moved.values()]
        regulatory = self._regulatory.tables((self.exposures | moved).values(), only=by_holder)
        judged = Today.of([("limits", limits), *doubts, *regulatory])
        changes = [
            self._change(self.exposures[label], risks[label])
            for label, held in traded.items()
            if (held.history.case.horizon, held.history.case.tail) == (case.horizon, case.tail)
        ]
        shown = [stresses[holder] for holder in holders if stresses]
        return {
            "risk": pd.concat(changes, ignore_index=True),
            "stress": pd.concat(shown) if shown else pd.DataFrame(columns=COLUMNS["stress"]),
            "limits": judged.limits,
            "doubts": judged.doubts,
        }

    def _change(self, before: Exposures, after: pd.DataFrame) -> pd.DataFrame:
        """Return the VaR and ES `after` a trade, with their changes."""
        risk = self._risk(before, self.losses(before))
        figures = {key: after[key].to_numpy() for key in ("level", "var", "es")}
        changes = {f"{key}_change": (after[key] - risk[key]).to_numpy() for key in ("var", "es")}
        return self._table(before, **figures, **changes)

    def _of_portfolios(self) -> list[Exposures]:
        return [held for held in self.exposures.values() if not held.history.case.single_asset]

    def _risk(self, exposures: Exposures, losses: Matrix) -> pd.DataFrame:
        var, es = tail_risks(row_sums(losses), self._levels).T
        return self._table(exposures, level=self._levels, var=var, es=es, value=exposures.value)

    def _exposures_of(self, history: PortfolioHistory) -> Exposures:
        case, values = history.case, portfolio_value(self._portfolios, history)
        book = None if case.single_asset else self._portfolios.books.get(case.holder)
        return Exposures.of(history, book, math.nan if values is None else float(values[-1]))

    def _sources(
        self, exposures: Exposures, losses: Matrix, es: Floats
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        splits: list[tuple[str, dict[str, Any], Matrix, Floats]] = [
            ("contributions", {"asset": exposures.names}, losses, exposures.weights)
        ]
        for found in groupings(self._portfolios.timeline, exposures, losses, self.losses):
            labels: dict[str, Any] = {"group": found.names, "by": found.by}
            splits.append(("groups", labels, found.losses, found.weights))
        for table, labels, parts, weights in splits:
            changes = es_without(parts, self._levels) - es
            for level, change in zip(self._levels, changes.T, strict=True):
                var, shortfall = contributions(parts, level)
                figures = {**labels, "var": var, "es": shortfall, "es_change": change}
                yield (
                    table,
                    self._table(
                        exposures,
                        level=level,
                        weight=weights,
                        value=weights * exposures.value,
                        **figures,
                    ),
                )

    def _stresses(self, exposures: Exposures) -> pd.DataFrame:
        market, covered, rows = self._market, exposures.covered, []
        sizes, whole = np.abs(exposures.weights), exposures.whole(covered)
        day = exposures.history.moves(self._day, self.scenarios, whole, 1)
        for name, stress in self._study.stress.items():
            stated = stated_moves(name, self._portfolios.timeline)
            is_stated = ~np.isnan(stated)
            # Portfolios share the moves, unless their proxies bear on the scenarios.
            if (key := (name, *whole.proxied.stand_ins)) not in self._implied:
                self._implied[key] = direct_moves(stated, market)
                if is_stated[covered].any() and not is_stated[covered].all():
                    self._implied[key] = implied_moves(
                        stated, day.for_stress(is_stated), covered, market
                    )
            both = self._implied[key], direct_moves(stated, market)
            parallel = parallel_volatilities(stress, market.factors)
            moves = ScenarioMoves(market, self._day, 0, np.array(both), parallel=parallel)
            # A position that the stress moves needs no proxy, even if the models lack it.
            loss, direct = 0.0 - revalue(exposures.whole(covered | is_stated), moves)
            implied = sizes @ ~exposures.factor_map.is_known(is_stated) / (sizes.sum() or 1)
            rows.append((name, loss, implied, direct))
        found = pd.DataFrame(rows, columns=["stress", "loss", "implied", "direct_loss"])
        table = self._table(exposures, **found)
        # A stress has no horizon or tail, which the label may name.
        return table.assign(portfolio=exposures.history.case.holder)[COLUMNS["stress"]]

    def _doubt_table(self, history: PortfolioHistory, exposures: Exposures | None) -> pd.DataFrame:
        """List the doubts about a portfolio's figures. Without `exposures`, it has no forecast."""
        case, assets = history.case, np.array(self._market.assets)
        if exposures is None:
            lacking = assets[history.columns][history.uncovered[-1]].tolist()
            held = set(assets[history.columns][history.held[-1]])
            bearing = self._doubts.on_figures(case.holder, held)
            bearing += [no_forecast(asset, case.holder) for asset in lacking]
        else:
            held = exposures.priced_by()
            bearing = [
                doubt
                for doubt in self._doubts.on_figures(case.holder, held)
                if doubt.kind != FROZEN or exposures.gross_share(doubt.assets) > SLIVER
            ]
            if (others := self._doubts.on_returns_besides(held)) and self._is_swayed(exposures):
                bearing += map(through_the_fit, others)
            if not case.single_asset:
                timeline = self._portfolios.timeline
                bearing += fitted_hedges(
                    timeline, case.holder, exposures.weights, exposures.covered
                )
        # A stress has no horizon or tail, and so goes by the holder's name.
        stressed = (self._study.stress or self._study.stressed) and not case.single_asset
        names = dict.fromkeys([case.label, case.holder] if stressed else [case.label])
        date = str(self._market.closes[-1])
        return pd.concat([doubt_table(bearing, name, date) for name in names])

    def _is_swayed(self, exposures: Exposures) -> bool:
        """Return whether the portfolio's VaR or ES would differ without the doubtful returns."""
        history, whole = exposures.history, exposures.whole(exposures.covered)
        given, cleaned = (
            tail_risks(history.losses(self._day, scenarios, whole), self._levels)
            for scenarios in (self.scenarios, self._cleaned_scenarios)
        )
        return not np.allclose(given, cleaned, rtol=_LEAST_SWAY, atol=0)

    @cached_property
    def _cleaned_scenarios(self) -> DayScenarios:
        """The `scenarios` of the same model and seed, had the doubtful returns been zero."""
        recipe, returns = self._study.recipe(self.model), self._doubts.cleaned_returns()
        window = returns.advanced(self.window, self._later.start)
        return DayScenarios(recipe.fit(window), NewRows.of(returns, self._later, window))

    def _limits(
        self, risks: Sequence[pd.DataFrame], stresses: Sequence[pd.DataFrame]
    ) -> pd.DataFrame:
        table = limit_usage(self._study.limits, self.model, risks, stresses, self._is_empty)
        return table.assign(model=self.model, window=self.length, date=str(self._market.closes[-1]))

    def _is_empty(self, portfolio: str) -> bool:
        for history in self._histories:
            case = history.case
            if portfolio in (case.label, case.holder):
                if book := self._portfolios.books.get(case.holder):
                    return not book.held[-1].any()
                return not (case.single_asset or np.nan_to_num(history.weights[-1]).any())
        return False

    def _keys(self, portfolio: str) -> dict[str, Any]:
        date = str(self._market.closes[-1])
        return {"model": self.model, "window": self.length, "portfolio": portfolio, "date": date}

    def _table(self, exposures: Exposures, **columns: Any) -> pd.DataFrame:
        """Return a table of the `columns` for one portfolio, with each loss in money too."""
        losses = ("var", "es", "var_change", "es_change", "loss", "direct_loss")
        money = {f"{key}_money": columns[key] * exposures.value for key in losses if key in columns}
        return pd.DataFrame(self._keys(exposures.history.case.label) | columns | money)
