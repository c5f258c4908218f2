"""Checking a study against its prices, before anything starts or is written."""

from dataclasses import dataclass

import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.events import Event
from tailcast.models.portfolio.bounds import Bounds
from tailcast.models.portfolio.strategy import Strategy
from tailcast.models.study import Study
from tailcast.storage.panel import load_panel

_LARGEST_WINDOW_CELLS = 50_000_000
"""Scenarios times assets. A refit holds several float64 copies of them."""


@dataclass(frozen=True)
class Inputs:
    study: Study
    prices: pd.DataFrame
    gaps: list[Event]


def check_inputs(study: Study) -> Inputs:
    if not study.models and not study.strategies:
        raise InputError("the study has no `models` and no `strategies`, so nothing to run")
    prices, gaps = load_panel(study.data)
    returns, longest = max(len(prices) - 1, 0), max(study.windows)
    if returns <= longest + study.lag:
        raise InputError(
            f"windows: a window of {longest} is too long for the {returns} {study.data.frequency} "
            f"returns in the data; it needs {longest + study.lag + 1} to leave one to test on"
        )
    assets = list(prices.columns)
    simulating = any(model.simulated for model in study.models.values())
    if simulating and study.scenarios * len(assets) > _LARGEST_WINDOW_CELLS:
        most = _LARGEST_WINDOW_CELLS // len(assets)
        raise InputError(f"scenarios: at most {most:,} fit in memory with {len(assets)} assets")
    for name, model in study.models.items():
        try:
            model.check(assets, min(study.windows))
        except InputError as error:
            raise InputError(f"models.{name}: {error}") from None
    for name, strategy in study.strategies.items():
        try:
            _check_strategy(strategy, assets)
        except InputError as error:
            raise InputError(f"strategies.{name}: {error}") from None
    return Inputs(study, prices, gaps)


def _check_strategy(strategy: Strategy, assets: list[str]) -> None:
    Bounds.of(strategy.bounds, len(assets))
    if isinstance(strategy.expected_returns, dict):
        for asset in strategy.expected_returns:
            if asset not in assets:
                raise InputError(f"expected_returns: {unknown('asset', asset, assets)}")
        if lacking := [asset for asset in assets if asset not in strategy.expected_returns]:
            raise InputError(f"expected_returns has no value for {', '.join(lacking)}")
