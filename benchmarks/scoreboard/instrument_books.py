"""VaR of option and bond books, beside historical simulation and delta-normal VaR.

Each book is bought afresh at every close, so that its risk is always of one kind. See
docs/scoreboard-instruments.md.
"""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.findings import Finding, at_most
from benchmarks.scoreboard.forecasts import SCENARIOS
from benchmarks.scoreboard.scores import markdown
from benchmarks.scoreboard.universes import REFIT
from tailcast.models.books.calibration import Calibration
from tailcast.models.books.revaluation import Repriced
from tailcast.models.evaluation.comparison import quantile_loss
from tailcast.models.instruments.bond import Bond
from tailcast.models.instruments.option import Option
from tailcast.models.joint.refit import NewRows
from tailcast.models.joint.rolling import write_out
from tailcast.models.market.moves import PastMoves, ScenarioMoves
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import sorted_tail_risks
from tailcast.models.study import Study
from tailcast.storage.inputs.assembly import read_inputs
from tailcast.storage.store.records.inputs import to_timeline

LEVELS = (0.95, 0.975, 0.99, 0.999)
ENTRANTS = ("adaptive", "historical", "delta-normal")
_SCORED = 3
"""The quantile loss is averaged over so many of the first `LEVELS`."""
_WINDOW = 500
_BUMP = 1e-5
_OPTIONS = (("put", 1.0, 0.0), ("call", 1.0, 0.0), ("put", 0.95, 0.04), ("call", 1.05, -0.02))
"""Each one's right, its strike over the index, and its volatility less VIX."""


@dataclass(frozen=True)
class Desk:
    """Some books in one market, which are reported on from the day `split` on.

    Attributes:
        data: Gives the study's `data`, from the data folder.
        instruments: Gives what is bought at a close.
        books: Each one's quantities of those, and lastly of the market's first column.
        by_duration: The books whose figures are sensitivities to rates, and not quantities.
    """

    split: str
    data: Callable[[Path], dict[str, Any]]
    instruments: Callable[[Market, int], list[Repriced]]
    books: dict[str, tuple[float, ...]]
    by_duration: tuple[str, ...] = ()


def _options(market: Market, close: int) -> list[Repriced]:
    spot, expiry = market.last_prices[close, 0], market.closes[close].item()
    terms = {
        "underlying": market.assets[0],
        "expiry": expiry + datetime.timedelta(days=30),
        "multiplier": 1 / spot,
        "volatilities": market.factors.volatilities[market.assets[0]],
    }
    return [
        Repriced(
            Option.model_validate({"right": right, "strike": ratio * spot, **terms}),
            Calibration(np.broadcast_to(spread, market.closes.shape)),
        )
        for right, ratio, spread in _OPTIONS
    ]


def _bonds(*maturities: int) -> Callable[[Market, int], list[Repriced]]:
    """Return what issues bonds of so many years, whose coupons are their zero rates or else 0."""

    def issued(market: Market, close: int) -> list[Repriced]:
        (curve,), today = market.factors.curves.values(), pd.Timestamp(market.closes[close])
        indices = market.last_prices[close, market.columns_of(curve.factors), None]
        rates = market.factors.pricing_levels(dict(zip(curve.factors, indices, strict=True)))
        coupons = 100 * np.interp(maturities, curve.years, np.concatenate(list(rates.values())))
        ends = (today + pd.DateOffset(years=years) for years in maturities)
        return [
            Repriced(Bond(coupon=max(coupon, 0), maturity=end.date(), curve=curve))
            for coupon, end in zip(coupons, ends, strict=True)
        ]

    return issued


def _index_data(folder: Path) -> dict[str, Any]:
    vix = {"file": folder / "cboe_indices.csv", "column": "VIX"}
    return {"prices": folder / "sp500_index.csv", "volatilities": {"SP500": vix}}


def _treasury_data(folder: Path) -> dict[str, Any]:
    tenors = ["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
    return {"curves": {"USD": {"file": folder / "ust_par_yields.csv", "tenors": tenors}}}


def _euro_data(folder: Path) -> dict[str, Any]:
    return {"curves": {"EUR": folder / "euro_aaa_zero_yields.csv"}}


OPTION_DESK = Desk(
    "2008-01-01",
    _index_data,
    _options,
    {
        "short straddle": (-1, -1, 0, 0, 0),
        "long straddle": (1, 1, 0, 0, 0),
        "short put": (0, 0, -1, 0, 0),
        "collar": (0, 0, 1, -1, 1),
    },
)
BOND_DESKS = (
    Desk(
        "2008-01-01",
        _treasury_data,
        _bonds(1, 2, 3, 5, 7, 10),
        {
            "Treasury ladder": (1, 1, 1, 1, 1, 1, 0),
            "Treasury steepener": (0, 1, 0, 0, 0, -1, 0),
            "Treasury butterfly": (0, -1, 0, 2, 0, -1, 0),
            "tight Treasury butterfly": (0, 0, 0, 1, -2, 1, 0),
        },
        ("Treasury steepener", "Treasury butterfly", "tight Treasury butterfly"),
    ),
    Desk(
        "2016-01-01",
        _euro_data,
        _bonds(1, 5, 10, 30),
        {
            "euro ladder": (1, 1, 1, 0, 0),
            "euro steepener": (0, 1, 0, -1, 0),
            "euro butterfly": (0, -1, 2, -1, 0),
        },
        ("euro steepener", "euro butterfly"),
    ),
)


def measure(study: Study, returns: object) -> Iterator[Finding]:
    folder = Path(study.data.prices[0]).parent
    if (folder / "ust_par_yields.csv").exists():
        yield from targets(play(folder, "reporting"))
    else:
        print(f"Option and bond books: not measured, as {folder} has no ust_par_yields.csv")


def play(
    folder: Path, half: str, desks: Sequence[Desk] = (OPTION_DESK, *BOND_DESKS)
) -> pd.DataFrame:
    """Score one half, and print its tables. The result has a row for each entrant and book."""
    found = pd.concat(_scores(desk, *_backtest(desk, folder, half)) for desk in desks)
    for entrant, table in found.groupby("entrant", sort=False):
        print(f"The {half} half: {entrant}\n\n{markdown(table.drop(columns='entrant'))}\n")
    return found


def targets(found: pd.DataFrame) -> Iterator[Finding]:
    """Check `adaptive` against its targets for coverage and loss."""
    ours = found[found["entrant"] == "adaptive"]
    for book, rates in ours.iterrows():
        rate, subject = rates["rate 0.99"], f"The {book}'s exceedances over the right rate"
        detail = f"in {rates['days']:,} days"
        yield Finding(f"{subject}, at 99%", f"{rate:.2f}", "0.7 to 1.4", 0.7 <= rate <= 1.4, detail)
        yield at_most(f"{subject}, at 99.9%", rates["rate 0.999"], 2, detail)
    losses = ours["quantile loss"]
    detail = f"from {losses.min():.3f} to {losses.max():.3f} by book"
    yield at_most("Their quantile loss over historical simulation's", losses.mean(), 0.9, detail)


def _backtest(desk: Desk, folder: Path, half: str) -> tuple[Floats, Floats]:
    """Return the losses (days, books), and the VaRs (days, entrants, books, levels)."""
    keys = {"windows": _WINDOW, "rebalance": REFIT, "scenarios": SCENARIOS}
    study = Study.parse({"data": desk.data(folder), "models": {"m": "adaptive"}, **keys})
    panel, dated = read_inputs(study)
    market = to_timeline(study, panel.prices, panel.gaps, dated).market
    returns, recipe, days = market.returns, study.recipe("m"), []
    split = int(returns.dates.searchsorted(np.datetime64(desk.split)))
    first, end = (_WINDOW, split) if half == "choosing" else (split, len(returns.dates))
    for stop in range(first, end, REFIT):
        window = returns.window(_WINDOW, stop)
        new = NewRows.of(returns, slice(stop, min(stop + REFIT, end) - 1), window)
        for close, scenarios in enumerate(recipe.fit(window).daily(new), stop):
            # As in a run, a day on which some series has no new value tests no forecast.
            if market.fresh[close].all():
                days.append(_one_day(desk, market, close, write_out(scenarios)))
    losses, forecasts = zip(*days, strict=True)
    return np.array(losses), np.array(forecasts)


def _one_day(desk: Desk, market: Market, close: int, scenarios: Floats) -> tuple[Floats, Floats]:
    """Return the books' losses after a `close`, and their VaRs (entrants, books, levels)."""
    history = market.returns.window(_WINDOW, close).returns
    bumps = _BUMP * np.eye(history.shape[1])
    moved = np.vstack([scenarios, history, bumps, -bumps])
    moves = ScenarioMoves(market, close, 1, moved)
    moves.prepare(market.assets)
    past = PastMoves(market, np.array([close]), 1, slice(None))
    held = desk.instruments(market, close)
    profits = np.array([*(line.profit(moves) for line in held), moved[:, 0]])
    earned = np.array([*(line.profit(past).item() for line in held), market.earned[close, 0]])
    ends = np.cumsum([len(scenarios), len(history), len(bumps)])
    modelled, replayed, up, down = np.split(profits, ends, axis=1)
    deltas = (up - down) / (2 * _BUMP)
    quantities = np.array(list(desk.books.values()), dtype=float)
    quantities[np.isin(list(desk.books), desk.by_duration)] /= np.abs(deltas.sum(axis=1))
    deviations = (quantities @ deltas @ history.T).std(axis=1, ddof=1)
    forecasts = [_values_at_risk(-quantities @ outcomes) for outcomes in (modelled, replayed)]
    return -quantities @ earned, np.array([*forecasts, np.outer(deviations, ndtri(LEVELS))])


def _values_at_risk(losses: Floats) -> Floats:
    """Return the VaRs (books, levels) of equally likely `losses` (books, outcomes)."""
    return np.array([sorted_tail_risks(row, row.size, LEVELS) for row in np.sort(losses)])[..., 0]


def _scores(desk: Desk, losses: Floats, forecasts: Floats) -> pd.DataFrame:
    """Return exceedance rates over the right ones, and the loss over historical simulation's."""
    by_entrant = forecasts.swapaxes(0, 1)
    scored = enumerate(LEVELS[:_SCORED])
    loss = np.array([quantile_loss(losses, by_entrant[..., i], p).mean(axis=1) for i, p in scored])
    ratios = (loss / loss[:, ENTRANTS.index("historical"), None]).mean(axis=0)
    rates = (losses[..., None] > by_entrant).mean(axis=1) / (1 - np.array(LEVELS))
    columns = [f"rate {level}" for level in LEVELS]
    return pd.concat(
        pd.DataFrame(rate, list(desk.books), columns).assign(
            **{"quantile loss": ratio}, days=len(losses), entrant=entrant
        )
        for entrant, rate, ratio in zip(ENTRANTS, rates, ratios, strict=True)
    )
