"""VaR of implied volatilities and straddles over five and ten days, on all days and after spikes.

The rival is `adaptive` taking the volatility for a price. See docs/scoreboard-instruments.md.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.findings import Finding, at_most
from benchmarks.scoreboard.scores import SCORED, markdown
from benchmarks.scoreboard.universes import REFIT
from tailcast.models.books.revaluation import Repriced
from tailcast.models.evaluation.comparison import quantile_loss
from tailcast.models.instruments.option import Option
from tailcast.models.joint.refit import NewRows
from tailcast.models.market.factors import Factors
from tailcast.models.market.moves import ScenarioMoves
from tailcast.models.market.prices import Market
from tailcast.models.market.returns import compound
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.study import Study
from tailcast.storage.inputs.assembly import read_inputs
from tailcast.storage.store.records.inputs import to_timeline

HORIZONS = (5, 10)
RISKS = ("fall", "rise", "long straddle", "short straddle")
_PATHS = 2048
_WINDOW = 500
_STRIDE = 2
"""A forecast is made at every so many closes."""
_SPLIT = np.datetime64("2012-01-01")
_SPIKE, _SPIKE_ROWS = 1.3, 60
"""In a spike, a volatility is over so many times its median of so many closes."""


@dataclass(frozen=True)
class Series:
    """An implied volatility and its underlying, each as a file and its column."""

    prices: str
    underlying: str
    volatilities: str
    column: str
    maturity: str = "30D"

    def study(self, folder: Path) -> Study:
        volatility = {
            "file": folder / self.volatilities,
            "column": self.column,
            "maturity": self.maturity,
        }
        data = {
            "prices": folder / self.prices,
            "assets": [self.underlying],
            "volatilities": {self.underlying: volatility},
        }
        keys = {"windows": _WINDOW, "rebalance": REFIT, "scenarios": _PATHS}
        return Study.parse({"data": data, "models": {"m": "adaptive"}, **keys})


def _stocks(names: str) -> list[Series]:
    return [Series("us_wide.csv.gz", s, "us20_implied_vol.csv.gz", s, "3M") for s in names.split()]


MARKETS = {
    "VIX": [Series("sp500_index.csv", "SP500", "cboe_indices.csv", "VIX")],
    "VIX9D": [Series("sp500_index.csv", "SP500", "cboe_indices.csv", "VIX9D", "9D")],
    "VIX3M": [Series("sp500_index.csv", "SP500", "cboe_indices.csv", "VIX3M", "3M")],
    "VXN": [Series("nasdaq_ohlc.csv", "Close", "cboe_indices.csv", "VXN")],
    "6 stocks": _stocks("AAPL AMD BAC BBY CVX GE"),
}
CHOOSING = {
    "VIX": MARKETS["VIX"],
    "12 stocks": _stocks("HD JNJ JPM KO LLY MRK MSFT PEP PFE PG WMT XOM"),
}
"""The VIX counts before `_SPLIT`. The stocks' volatilities start too late for that."""


def measure(study: Study, returns: object) -> Iterator[Finding]:
    folder = Path(study.data.prices[0]).parent
    if (folder / "us20_implied_vol.csv.gz").exists():
        yield from targets(play(folder, "reporting"))
    else:
        print(f"Volatilities' paths: not measured, as {folder} has no us20_implied_vol.csv.gz")


def play(folder: Path, half: str) -> pd.DataFrame:
    """Score one half, and print its table."""
    tables = []
    for name, market in (CHOOSING if half == "choosing" else MARKETS).items():
        is_early = half == "choosing" and name in MARKETS
        backtests = [_backtest(series.study(folder), is_early) for series in market]
        spikes, losses, forecasts = map(np.concatenate, zip(*backtests, strict=True))
        for days, chosen in (("all", slice(None)), ("spikes", spikes)):
            table = _scores(losses[chosen], forecasts[chosen])
            tables.append(table.assign(series=name, days=days))
    found = pd.concat(tables).set_index("series")
    print(f"The {half} half: volatilities over several days\n\n{markdown(found)}\n")
    return found


def targets(found: pd.DataFrame) -> Iterator[Finding]:
    """Check that the steps which are special to a volatility pay, in both of its tails."""
    for (risk, days), rows in found[found["risk"].isin(RISKS[:2])].groupby(["risk", "days"]):
        losses = rows["quantile loss"]
        subject = f"Quantile loss of a volatility's {risk} over that as a price ({days})"
        detail = f"from {losses.min():.3f} to {losses.max():.3f} by series"
        yield at_most(subject, losses.mean(), 1, detail)


def _backtest(study: Study, is_early: bool) -> tuple[Flags, Floats, Floats]:
    """Return each day's flag for a spike, its losses and its VaRs, before `_SPLIT` or from it.

    The losses are (days, horizons, risks), and the VaRs (days, entrants, levels, horizons, risks).
    """
    panel, dated = read_inputs(study)
    market = to_timeline(study, panel.prices, panel.gaps, dated).market
    returns, recipe, days = market.returns, study.recipe("m"), []
    split, rows = int(returns.dates.searchsorted(_SPLIT)), len(returns.dates)
    first, end = (_WINDOW, split) if is_early else (max(split, _WINDOW), rows)
    end -= max(HORIZONS)
    for stop in range(first, end, REFIT):
        if not (window := returns.window(_WINDOW, stop)).complete:
            continue
        fits = recipe.fit(window), recipe.fit(replace(window, factors=Factors()))
        for close in range(stop, min(stop + REFIT, end), _STRIDE):
            ahead = slice(close, close + max(HORIZONS))
            if not market.fresh[ahead].all():
                continue
            new = NewRows.of(returns, slice(stop, close), window)
            paths = (fit.paths(max(HORIZONS), _PATHS, new) for fit in fits)
            var = [np.quantile(_losses(market, close, each), SCORED, axis=-1) for each in paths]
            realised = _losses(market, close, returns.values[None, ahead])
            levels = market.last_prices[close - _SPIKE_ROWS : close + 1, 1]
            days.append((levels[-1] > _SPIKE * np.median(levels), realised[..., 0], var))
    spikes, losses, forecasts = zip(*days, strict=True)
    return np.array(spikes), np.array(losses), np.array(forecasts)


def _losses(market: Market, close: int, paths: Floats) -> Floats:
    """Return the losses (horizons, risks, paths) on `paths` (paths, steps, columns)."""
    spot, underlying = market.last_prices[close, 0], market.assets[0]
    terms = {
        "underlying": underlying,
        "strike": spot,
        "expiry": market.closes[close].item() + datetime.timedelta(days=30),
        "multiplier": 1 / spot,
        "volatilities": market.factors.volatilities[underlying],
    }
    legs = [Repriced(Option.model_validate({"right": r, **terms})) for r in ("put", "call")]
    losses = []
    for horizon in HORIZONS:
        returns = compound(iter(paths.swapaxes(0, 1)[:horizon]))
        moves = ScenarioMoves(market, close, horizon, returns)
        straddle = legs[0].profit(moves) + legs[1].profit(moves)
        losses.append([-returns[:, 1], returns[:, 1], -straddle, straddle])
    return np.array(losses)


def _scores(losses: Floats, forecasts: Floats) -> pd.DataFrame:
    """Return a row for each risk, averaged over the horizons.

    Exceedance rates are over the right ones, and the quantile loss is over the rival's.
    """
    # Both are (levels, entrants, horizons, risks).
    loss, rates = np.empty((2, len(SCORED), 2, len(HORIZONS), len(RISKS)))
    for i, level in enumerate(SCORED):
        loss[i] = quantile_loss(losses[:, None], forecasts[:, :, i], level).mean(axis=0)
        rates[i] = (losses[:, None] > forecasts[:, :, i]).mean(axis=0) / (1 - level)
    table = {"risk": RISKS, "forecasts": len(losses)}
    for i in (0, -1):
        ours, rivals = rates[i].mean(axis=1)
        table |= {f"rate {SCORED[i]}": ours, f"rival's rate {SCORED[i]}": rivals}
    return pd.DataFrame({**table, "quantile loss": (loss[:, 0] / loss[:, 1]).mean(axis=(0, 1))})
