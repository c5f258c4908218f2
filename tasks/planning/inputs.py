"""Checking a study against its prices, before anything starts or is written."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.joint.refit import OVERSAMPLING
from tailcast.models.portfolio.strategy import Strategy
from tailcast.models.study import Study
from tailcast.storage.inputs.prices.panel import read_panel
from tailcast.storage.store import Store
from tailcast.tasks.context import RunContext

_LARGEST_WINDOW_CELLS = 50_000_000
"""Scenarios, or steps of paths, times assets. A task holds several float64 copies of them."""


@dataclass(frozen=True)
class Inputs:
    """A study and the parts of its `Panel`."""

    study: Study
    prices: pd.DataFrame
    gaps: list[Event]
    quotes: pd.DataFrame
    side: pd.DataFrame | None = None


def check_inputs(
    study: Study, earlier: pd.DataFrame | None = None, earlier_side: pd.DataFrame | None = None
) -> Inputs:
    """`earlier` are the quotes of the last update, with its side series; see `read_panel`."""
    if not study.models and not study.strategies:
        raise InputError("the study has no `models` and no `strategies`, so nothing to run")
    panel = read_panel(study.data, earlier, study.needs(*study.models), earlier_side)
    prices, gaps = panel.prices, panel.gaps
    returns, longest = max(len(prices) - 1, 0), max(study.windows)
    if returns <= longest + study.lag:
        raise InputError(
            f"windows: a window of {longest} is too long for the {returns} {study.data.frequency} "
            f"returns in the data; it needs {longest + study.lag + 1} to leave one to test on"
        )
    assets = list(prices.columns)
    _check_draws(study, len(assets))
    for name, model in study.models.items():
        with _under(f"models.{name}"):
            model.check(assets, min(study.windows))
    # Nothing here reads or writes the store.
    context = RunContext(study, prices, Store(Path()), gaps, panel.side)
    _check_listings(context)
    _check_horizons(context)
    if study.costs:
        study.costs.charges(assets, context.market.closes)
    for name, strategy in study.strategies.items():
        with _under(f"strategies.{name}"):
            strategy.check(assets)
            study.costs_of(name).charges(assets, context.market.closes)
            _check_paths(strategy, study, len(assets))
            _check_shares(name, context)
    return Inputs(study, prices, gaps, panel.quotes, panel.side)


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_draws(study: Study, assets: int) -> None:
    tail = study.sampling == "tail"
    most = _LARGEST_WINDOW_CELLS // assets // (OVERSAMPLING if tail else 1)
    for name, model in study.models.items():
        if model.simulated and study.scenarios > most:
            raise InputError(
                f"scenarios: at most {most:,} fit in memory with {assets} assets"
                + " and `sampling: tail`" * tail
            )
        if model.simulated and tail and not model.rows_exchangeable:
            raise InputError(f"sampling: {name} needs all of its draws, so use sobol and not tail")


def _check_listings(context: RunContext) -> None:
    for length in context.study.windows:
        for date in context.timeline.end_dates(length)[
            ~context.timeline.listed(length).any(axis=1)
        ]:
            raise InputError(
                f"no asset has a return on every row of the window of {length} ending {date}; "
                "change data.start, data.end or data.fill_limit"
            )


def _check_horizons(context: RunContext) -> None:
    study, horizon = context.study, context.timeline.reach
    left = len(context.market.returns.dates) - max(study.windows) - study.lag
    if horizon > left:
        raise InputError(
            f"exceedance.horizons: {horizon} is more than the {left} rows left to test"
        )
    for name, model in study.models.items():
        if not model.simulated and 2 * horizon > min(study.windows):
            raise InputError(
                f"exceedance.horizons: {name} takes its paths from the window, so a horizon of "
                f"{horizon} needs windows of at least {2 * horizon}"
            )


def _check_paths(strategy: Strategy, study: Study, assets: int) -> None:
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
    study, strategy = context.study, context.study.strategies[name]
    market = replace(context.market, quoted=~np.isnan(context.market.prices))
    for length in study.windows if strategy.shares is not None else ():
        closes = np.minimum(context.timeline.fills(length), len(market.closes) - 1)
        targets = strategy.passive_targets(market, context.timeline.listed(length), closes)
        for date in market.closes[closes[np.isnan(targets).any(axis=1)]]:
            raise InputError(
                f"the shares are worth nothing or less on {date}, so they have no return; "
                "add a long position, or test other dates"
            )
