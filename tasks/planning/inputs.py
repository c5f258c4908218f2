"""Checking a study against its prices, before anything starts or is written."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from tailcast.models.books.marked import MarkedBook
from tailcast.models.doubts import OLD_PRICES, Doubt
from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.joint.refit import OVERSAMPLING
from tailcast.models.market.calendars import LONGEST_HOLIDAY
from tailcast.models.market.short_histories import ENOUGH_FOR_A_BETA
from tailcast.models.numerics.arrays import Flags
from tailcast.models.portfolio.account import Account
from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.models.portfolio.spec import PortfolioSpec
from tailcast.models.specs.spec import ANY_OTHER
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.models.strategies.passive import FixedShares
from tailcast.models.study import Study
from tailcast.models.study.dated import DatedInputs
from tailcast.models.study.today.checks import check_questions
from tailcast.storage.inputs.assembly import read_inputs
from tailcast.storage.inputs.asset_figures import with_figures_read
from tailcast.storage.inputs.doubts.moves import refuse_splits
from tailcast.storage.inputs.doubts.staleness import old_prices
from tailcast.storage.inputs.findings import some_of
from tailcast.storage.store import Store
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.limit_units import check_cost_units
from tailcast.tasks.planning.mandates import check_mandate

STALE_AFTER = LONGEST_HOLIDAY
"""By default, prices count as old once they stop more than so many weekdays ago."""
_LARGEST_WINDOW_CELLS = 50_000_000
"""The most scenarios, or steps of paths, times assets. A task holds several float64 copies."""


@dataclass(frozen=True)
class Inputs:
    """A study, the parts of its `Panel`, and its other dated inputs."""

    study: Study
    prices: pd.DataFrame
    gaps: list[Event]
    quotes: pd.DataFrame
    dated: DatedInputs
    valued: pd.DataFrame | None = None
    doubts: list[Doubt] = field(default_factory=list)
    accounts: dict[str, Account] = field(default_factory=dict)
    """In an update, what the funds hold that follow its strategies."""

    def as_of_today(self, stale_after: int) -> Self:
        """Return the inputs, with a doubt if the prices stop over `stale_after` weekdays ago."""
        if stale_after < 0:
            raise InputError(f"stale_after is a number of weekdays, got {stale_after}")
        old = old_prices(self.prices.index, self.study.data, stale_after, datetime.date.today())
        return replace(self, doubts=[old, *self.doubts]) if old else self

    @property
    def old_prices(self) -> Doubt | None:
        return next((doubt for doubt in self.doubts if doubt.kind == OLD_PRICES), None)

    @property
    def in_base(self) -> pd.DataFrame:
        """The quotes in the base currency."""
        return self.quotes if self.valued is None else self.valued


def check_inputs(
    study: Study,
    earlier: pd.DataFrame | None = None,
    earlier_dated: DatedInputs | None = None,
    today_only: bool = False,
    unattended: bool = False,
) -> Inputs:
    """Read and check a study's inputs. For `earlier` and `earlier_dated`, see `read_inputs`.

    With `today_only`, no row need be left to test on, nor a book's earlier days be covered.
    A large likely split is refused, but for a job that runs `unattended` it is only a doubt.
    """
    if not study.models and not study.strategies:
        raise InputError("the study has no `models` and no `strategies`, so nothing to run")
    panel, dated = read_inputs(study, earlier, earlier_dated)
    factors = list(dated.factors.by_name)
    study = with_figures_read(study, list(panel.prices.columns.difference(factors, False)), factors)
    study = study.with_funds(dated.books)
    if not unattended:
        refuse_splits(panel.moves, has_actions=study.data.actions is not None)
    prices, gaps = panel.prices, panel.gaps
    returns, longest = max(len(prices) - 1, 0), max(study.windows)
    if returns < (needed := longest + study.lag + (not today_only)):
        raise InputError(
            f"windows: a window of {longest} is too long for the {returns} {study.data.frequency} "
            f"returns in the data; it needs {needed}"
            + " to leave one to test on"
            * (not today_only)
        )
    assets = list(prices.columns)
    _check_draws(study, len(assets), today_only)
    for name, model in study.models.items():
        with _under(f"models.{name}"):
            model.check(assets, min(study.windows))
    # Nothing here reads or writes the store.
    context = RunContext(study, prices, Store(Path()), gaps, dated)
    _check_calendars(context, today_only)
    _check_listings(context)
    _check_horizons(context, today_only)
    if study.costs:
        check_cost_units("costs", study.costs)
        study.costs.charges(assets, context.market.closes)
    for name, strategy in context.timeline.strategies.items():
        with _under(strategy.key(name) if isinstance(strategy, BookSpec) else f"strategies.{name}"):
            strategy.check(assets)
            _check_start(name, context, today_only)
            check_mandate(name, context)
            study.costs_of(name).charges(assets, context.market.closes)
            _check_paths(strategy, study, len(assets))
            _check_shares(name, context)
            if isinstance(strategy, BookSpec):
                _check_book(name, strategy, context, today_only)
    check_questions(context.timeline)
    return Inputs(study, prices, gaps, panel.quotes, dated, panel.valued, panel.doubts)


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_draws(study: Study, assets: int, today_only: bool) -> None:
    tail = study.sampling == "tail"
    for name, model in study.models.items():
        is_lean = today_only and model.draws_in_blocks and not tail  # a run holds a whole batch
        most = (
            _LARGEST_WINDOW_CELLS * (2 if is_lean else 1) // assets // (OVERSAMPLING if tail else 1)
        )
        if model.simulated and study.scenarios > most:
            raise InputError(
                f"scenarios: at most {most:,} fit in memory with {assets} assets"
                + " and `sampling: tail`" * tail
            )
        if model.simulated and tail and not model.rows_exchangeable:
            raise InputError(f"sampling: {name} needs all of its draws, so use sobol and not tail")


def _check_calendars(context: RunContext, today_only: bool) -> None:
    study, market = context.study, context.market
    for length in study.windows:
        stops = context.timeline.stops(length)
        if not stops or stops[0] + (not today_only) >= len(market.closes):
            raise InputError(
                f"rebalance: no {study.rebalance} follows the first window of {length}"
                + " and leaves a row to test on" * (not today_only)
            )
        if market.rates and np.isnan(market.rates.lend[stops[0]]):
            known = market.closes[~np.isnan(market.rates.lend)]
            raise InputError(
                f"cash.rate: the first trade is on {market.closes[stops[0]]}, but the rates begin "
                f"{f'on {known[0]}' if known.size else 'after the prices end'}; give earlier ones, "
                "or set data.start"
            )


def _check_start(name: str, context: RunContext, today_only: bool) -> None:
    timeline, strategy = context.timeline, context.timeline.strategies[name]
    for length in context.study.windows if not isinstance(strategy, BookSpec) else ():
        trades = timeline.trades(name, length)
        closes = context.market.closes
        if not trades or timeline.fills(length)[trades[0]] + (not today_only) >= len(closes):
            cause = "its file's dates and " * bool(strategy.file) + "its `rebalance`"
            if strategy.needs_benchmark and timeline.dated.benchmark_weights:
                cause += ", and the dates of the benchmark's weights"
            if strategy.universe:
                cause = f"whether its `universe` has a member with a full window, and {cause}"
            when = f"by {closes[-1]}" if today_only else "with a row left to test on"
            raise InputError(f"it has no trade {when}; see {cause}")
        named = context.study.benchmark
        has_weights = timeline.dated.benchmark_weights or named in list(timeline.strategies)
        if strategy.needs_benchmark and not has_weights:
            index = context.portfolios.benchmark(length)
            assert index is not None
            for stop in np.take(timeline.stops(length), trades):
                if np.isnan(index[stop - length : stop]).mean() > 0.5:
                    raise InputError(
                        f"the benchmark has returns on under half of the window ending "
                        f"{context.market.closes[stop]}; complete them, or set data.start or "
                        "data.end"
                    )


def _check_listings(context: RunContext) -> None:
    for length in context.study.windows:
        for date in context.timeline.end_dates(length)[
            ~context.timeline.listed(length).any(axis=1)
        ]:
            raise InputError(
                f"no asset has a return on every row of the window of {length} ending {date}; "
                "change data.start, data.end or data.fill_limit"
            )


def _check_horizons(context: RunContext, today_only: bool) -> None:
    study, horizon = context.study, context.timeline.reach
    left = len(context.market.returns.dates) - max(study.windows) - study.lag
    if horizon > left and not today_only:
        raise InputError(
            f"exceedance.horizons: {horizon} is more than the {left} rows left to test"
        )
    if horizon > (rows := len(context.market.returns.dates)):
        raise InputError(
            f"exceedance.horizons: {horizon:,} is more than the {rows:,} returns in the data; "
            "horizons are in rows"
        )
    for name, model in study.models.items():
        if not model.simulated and 2 * horizon > min(study.windows):
            raise InputError(
                f"exceedance.horizons: {name} takes its paths from the window, so a horizon of "
                f"{horizon} needs windows of at least {2 * horizon}"
            )


def _check_paths(strategy: PortfolioSpec, study: Study, assets: int) -> None:
    if not isinstance(strategy, OptimisedStrategy):
        return
    replayed = strategy.model and not study.models[strategy.model].simulated
    if replayed and strategy.rows > 1 and 2 * strategy.rows > min(study.windows):
        raise InputError(
            f"{strategy.model} takes its paths from the window, so a `horizon` of "
            f"{strategy.rows} needs windows of at least {2 * strategy.rows}"
        )
    if strategy.path_length is None or strategy.model is None:
        return
    if not study.models[strategy.model].simulated and strategy.path_length > min(study.windows):
        raise InputError(
            f"{strategy.model} takes its paths from the window, so `path_length` can be at most "
            f"{min(study.windows)}"
        )
    if strategy.paths * strategy.path_length > (most := _LARGEST_WINDOW_CELLS // assets):
        raise InputError(
            f"`paths` times `path_length` can be at most {most:,} with {assets} assets"
        )


def _check_shares(name: str, context: RunContext) -> None:
    study, strategy = context.study, context.timeline.strategies[name]
    if not isinstance(strategy, FixedShares):
        return
    market = replace(context.market, quoted=~np.isnan(context.market.prices))
    for length in study.windows:
        trades = context.timeline.trades(name, length)
        closes = np.minimum(context.timeline.fills(length)[trades], len(market.closes) - 1)
        listed, stops = context.timeline.listed(length), context.timeline.stops(length)
        members = context.timeline.members(name)[stops]
        targets = strategy.targets(market, listed[trades], members[trades], closes, None)
        for date in market.closes[closes[np.isnan(targets).any(axis=1)]]:
            raise InputError(
                f"the shares are worth nothing or less on {date}, so they have no return; "
                "add a long position, or test other dates"
            )


def _check_book(name: str, spec: BookSpec, context: RunContext, today_only: bool) -> None:
    """Check that on each day forecast, every position has enough returns or a proxy that has.

    A strategy that follows the book holds only modelled assets, so then enough is a full window.
    """
    market, book = context.market, context.portfolios.books[name]
    proxies, factor_map = spec.proxies, book.factor_map
    has_entry = np.array([bool({position, ANY_OTHER} & proxies.keys()) for position in book.names])
    provided_for = has_entry & ~factor_map.repriced
    study, timeline = context.study, context.timeline
    followers = [other for other in study.strategies if name in study.leaders(other).values()]
    for length in study.windows:
        known = timeline.covered(length) if study.models else market.quoted | market.closed
        too_few = f"under {ENOUGH_FOR_A_BETA} changes of price"
        if followers:
            known = known & ~timeline.suspensions(length).short
            too_few = f"no full window of {length} returns, which {followers[0]} needs,"
        first = len(known) - 1 if today_only else timeline.stops(length)[0]
        lacking = book.held & ~factor_map.is_known(known | market.lapsed) & ~provided_for
        for close in first + np.flatnonzero(lacking[first:].any(axis=1))[-1:]:
            _refuse_unforecastable(book, close, lacking[close], known[close], length)
            covered = 1 - np.abs(book.values[close, lacking[close]]).sum() / book.gross[close]
            causes = {"no prices": ~factor_map.has_prices, too_few: factor_map.has_prices}
            cases = [
                f"{cause} for {some_of(list(compress(book.names, named)))}"
                for cause, chosen in causes.items()
                if (named := lacking[close] & chosen).any()
            ]
            raise InputError(
                f"on {market.closes[close]} it has {', and '.join(cases)}, which leaves "
                f"{covered:.1%} of the book covered. Name a proxy for each, like `proxies: "
                f"{{{book.names[lacking[close].argmax()]}: ASSET}}`, or null to leave "
                'it out; "*" stands for all others. positions.identifiers maps names to those of '
                "prices"
            )
        mapped = book.mapped(known)
        followed = mapped.depends_on(market) | mapped.proxied.followed(market)
        for close, column in np.argwhere((followed & ~known)[first:])[:1]:
            raise InputError(
                f"the proxy {market.assets[column]} has {too_few} on "
                f"{market.closes[first + close]}; name another"
            )


def _refuse_unforecastable(
    book: MarkedBook, close: int, lacking: Flags, known: Flags, length: int
) -> None:
    """Raise if one of the `lacking` positions is repriced, since no proxy can stand in for it."""
    market = book.market
    for place, held in book.factor_map.to_reprice.items():
        if lacking[place]:
            unknown_factors = compress(held.factors, ~known[market.columns_of(held.factors)])
            raise InputError(
                f"on {market.closes[close]} it holds {book.names[place]}, but there is no full "
                f"window of {length} returns for {some_of(list(unknown_factors))}; give more of "
                "their history, shorten `windows`, or set data.start or data.end. If it is one "
                "maturity of several, you can leave its column out"
            )
