"""A study's prices in its base currency, with all its other dated inputs on the same closes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.market.calendars import PERIODS, Calendar, usual_rows
from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.models.portfolio.costs import check_assets
from tailcast.models.portfolio.spec import PortfolioSpec
from tailcast.models.specs.table_file import TableFile
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.models.strategies.passive import FixedWeights
from tailcast.models.study import Study
from tailcast.storage.inputs.dated import read_by_asset
from tailcast.storage.inputs.doubts.books import book_doubts
from tailcast.storage.inputs.doubts.staleness import stress_gaps
from tailcast.storage.inputs.given.benchmark import add_benchmark
from tailcast.storage.inputs.given.books import Valuation
from tailcast.storage.inputs.given.collector import Collector
from tailcast.storage.inputs.given.currencies import Exchange
from tailcast.storage.inputs.given.idle import idle_settings
from tailcast.storage.inputs.given.rivals import add_rivals
from tailcast.storage.inputs.positions import read_positions
from tailcast.storage.inputs.prices.calendar.exchanges import TradingDays
from tailcast.storage.inputs.prices.calendar.periods import evenings_ending, spacing
from tailcast.storage.inputs.prices.panel import Panel, read_panel
from tailcast.storage.inputs.prices.side import column_of
from tailcast.storage.inputs.rates.interest import read_interest

_MARKET_SERIES = [column_of(own) for own in (("cash", "lend"), ("cash", "borrow"), ("benchmark",))]
_BOLDEST_VIEW = 0.75
"""In standard deviations of a row's return. Annual figures for daily rows come to several."""


def read_inputs(
    study: Study, earlier: pd.DataFrame | None = None, earlier_side: pd.DataFrame | None = None
) -> Panel:
    """`earlier` are the quotes of the last update, with its side table; see `read_panel`."""
    panel = read_panel(study.data, earlier, study.needs(*study.models), earlier_side)
    given = Collector(panel.prices.index)
    panel = _with_books(given, study, panel)
    _add_calendars(given, study)
    _add_cash(given, study)
    add_benchmark(given, study, panel)
    for name, strategy in study.strategies.items():
        if strategy.file and not isinstance(strategy, BookSpec):
            _add_by_asset(given, name, study.strategy(name, spacing(given.closes)), panel.prices)
        elif isinstance(strategy, OptimisedStrategy) and isinstance(
            strategy.expected_returns, dict
        ):
            views = pd.DataFrame([strategy.expected_returns]).filter(list(panel.prices))
            _warn_of_annual(given, f"strategies.{name}.expected_returns", views, panel.prices)
    for detail in idle_settings(study):
        given.warn("idle-setting", detail, given.closes[0])
    if (
        study.exceedance
        and study.exceedance.rivals
        and len(given.closes) > max(study.windows) + study.lag + 1
    ):
        add_rivals(given, study, study.cases(list(panel.prices), spacing(given.closes)))
    given.doubts += stress_gaps(study.stress, panel.quotes, given.closes)
    panel = replace(panel, gaps=panel.gaps + given.events, doubts=panel.doubts + given.doubts)
    if (table := given.table).columns.empty:
        return panel
    for column in table.columns.intersection(_MARKET_SERIES):
        if earlier_side is not None and column in earlier_side:
            table[column] = table[column].where(
                table[column].notna().cummax(), earlier_side[column]
            )
    side = pd.concat([panel.side, table], axis=1)
    return replace(panel, side=side)


def _with_books(given: Collector, study: Study, panel: Panel) -> Panel:
    books, assets = {}, list(panel.prices)
    specs = {name: spec for name, spec in study.strategies.items() if isinstance(spec, BookSpec)}
    for name, spec in specs.items():
        books[name] = read_positions(spec.positions, f"strategies.{name}.positions", assets)
    by_key = {f"strategies.{name}.positions": book for name, book in books.items()}
    exchange = Exchange(study.data.currency, by_key, given)
    panel = exchange.converted(panel)
    given.doubts += exchange.doubts(panel, study.stress)
    for name, book in books.items():
        Valuation(name, specs[name], book, panel, exchange, given).put()
        for date in book.repeated_days.dropna():
            detail = f"strategies.{name}: the lines of {date:%Y-%m-%d} seem to have been sent twice"
            given.warn("repeated-day", f"{detail}; added them up", date)
        given.doubts += book_doubts(name, book, study, panel)
    return panel


def _add_calendars(given: Collector, study: Study) -> None:
    closes, exchange = given.closes, study.data.calendar
    if exchange:
        TradingDays(closes, exchange)
    for calendar in (own for own in study.calendars if isinstance(own, str)):
        usual_rows(calendar, spacing(closes))
        ends, late = evenings_ending(closes, PERIODS[calendar], exchange)
        given.put(("ends", calendar), ends)
        detail = (
            f"the {calendar} came before a day off that could not be foreseen, so this is the "
            "first evening to know of it" + "; data.calendar names the exchange" * (not exchange)
        )
        for date in closes[late & (np.arange(len(closes)) >= min(study.windows))]:
            given.note("late-rebalance", detail, date)


def _add_cash(given: Collector, study: Study) -> None:
    if study.cash is None:
        return
    rate = study.cash.rate
    if isinstance(rate, TableFile):
        rates, findings = read_interest(rate, "cash.rate")
        given.report(findings, told=("amounts",))
        rate = given.carried(rates.dropna().to_frame("rate"), "cash.rate")["rate"]
    given.put(("cash", "lend"), rate)
    given.put(("cash", "borrow"), rate + study.cash.spread)


def _add_by_asset(
    given: Collector, name: str, strategy: PortfolioSpec, prices: pd.DataFrame
) -> None:
    assert isinstance(strategy, FixedWeights | OptimisedStrategy) and strategy.file is not None
    assets = list(prices)
    key = f"strategies.{name}.{'expected_returns' if strategy.optimising else 'weights'}"
    table, findings = read_by_asset(strategy.file, key)
    given.report(findings)
    table = table.dropna(how="all")
    if isinstance(strategy, OptimisedStrategy):
        check_assets(key, table.columns, assets)
        if (largest := table.abs().max(axis=None)) >= 1:
            raise InputError(f"{key}: {largest:g} is no return per period; set {key}.percent")
        _warn_of_annual(given, key, table, prices)
    else:
        cash = [own for own in table if own.casefold() == "cash" and own not in assets]
        check_assets(key, table.columns.drop(cash), assets)
        for date, total in table.drop(columns=cash).sum(axis=1).items():
            if fault := strategy.unfunded(total, slack=1e-3):
                raise InputError(f"{key}: the weights of {date:%Y-%m-%d} {fault}")
        totals = table[table[cash].notna().any(axis=1)].sum(axis=1)
        for date, total in totals[(totals - 1).abs() > 5e-3].head(1).items():
            raise InputError(
                f"{key}: the weights of {date:%Y-%m-%d} sum to {total:.4g} with cash, not to 1"
            )
        table = table.drop(columns=cash)
        for row, column in np.argwhere((table.isna() & (table.shift().abs() > 0)).to_numpy()):
            given.note(
                "input-gap",
                f"{key} has no weight for it; sold it",
                table.index[row],
                table.columns[column],
            )
        table = table.fillna(0)
        if not strategy.cash:  # rounded weights would leave a little idle
            table = table.div(table.sum(axis=1), axis=0)
    if isinstance(strategy.rebalance, str):
        _warn_of_missed(given, key, table.index, strategy.rebalance)
    for asset, values in given.carried(table, key, name).items():
        given.put(("strategy", name, asset), values)


def _warn_of_annual(given: Collector, key: str, table: pd.DataFrame, prices: pd.DataFrame) -> None:
    sizes = table.abs() / (prices / prices.shift() - 1)[table.columns].std()
    if sizes.where(sizes > 0).median().median() > _BOLDEST_VIEW:
        detail = (
            f"{key}: its values are as large as the assets' usual moves; they are taken as "
            f"{spacing(given.closes)} returns, so divide any that are annual"
        )
        given.warn("amounts", detail, given.closes[0])


def _warn_of_missed(
    given: Collector, key: str, dates: pd.DatetimeIndex, calendar: Calendar
) -> None:
    """Rows dated by a period's last calendar day miss its trade whenever that day is shut."""
    closes, ends = given.closes, given.get(("ends", calendar))
    assert ends is not None
    dates = dates[(dates > closes[0]) & (dates < closes[-1])].difference(closes)
    before = closes.searchsorted(dates) - 1
    missed = dates[ends[before] > 0]
    if len(missed):
        detail = (
            f"{key}: {len(missed)} of its dates, first {missed[0]:%Y-%m-%d}, have no price and "
            f"come just after a {calendar}, so they wait for the next; if their values were known "
            "at that close, date them by it"
        )
        given.warn("input-gap", detail, closes[closes.searchsorted(missed[0])])
