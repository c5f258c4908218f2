"""A bulletin's orders: what each strategy trades tonight, and what it has decided to trade."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.market.prices import Market
from tailcast.models.portfolio.orders import ROUNDING, Desk, Order
from tailcast.storage.store.records.bulletins import Bulletin, Rows
from tailcast.tasks.context import RunContext


def orders(context: RunContext, quotes: pd.DataFrame, last: Bulletin | None) -> tuple[Rows, Rows]:
    """The rows of a bulletin's `weights` and of its `orders`."""
    study = context.study
    market, final = _every_close(context.market, quotes), len(context.market.closes) - 1
    tonight, pending = [], []
    for (name, strategy), length in product(context.timeline.strategies.items(), study.windows):
        if strategy.positions:  # its owner decides what it holds
            continue
        own, at = context.portfolios.holdings(name, length), {"strategy": name, "window": length}
        weights, trades = own.next_weights, own.next_trades
        if np.isnan(weights).any():  # ruined
            continue
        decided, waits = context.timeline.end_dates(length), context.timeline.fills(length) - final
        targets = context.portfolios.targets(name, length, study.lag)
        waits = np.where(np.isnan(targets).any(axis=1), 0, waits)
        targets = targets[waits > 0]
        due = targets[0] if 1 in waits else None
        desk = Desk(
            market, context.market.closes, strategy.caps(market.assets), context.market.interest
        )
        # A lagged trade at the last close was ordered before it.
        made = trades * (study.lag == 0)
        followed = _followed(last, at, market.assets) if last else None
        order = desk.order(weights, made, due, followed)
        tonight += [
            {**at, "asset": asset, "weight": weight, "trade": trade, "due": order.due, "held": held}
            for asset, weight, trade, held in zip(
                market.assets,
                *(part.tolist() for part in (order.weights, order.trades, order.held)),
                strict=True,
            )
        ]
        tonight += [
            {**row, "weight": 0.0, "trade": -row["weight"], "due": order.due, "held": row["weight"]}
            for row in (last.weights if last else ())
            if at.items() <= row.items() and row["asset"] not in market.assets and row["weight"]
        ]
        pending += [
            {**at, "asset": asset, "weight": weight, "decided": str(day), "closes": int(wait)}
            for day, wait, target in zip(decided[waits > 0], waits[waits > 0], targets, strict=True)
            if np.abs(target - weights).max() > ROUNDING
            for asset, weight in zip(market.assets, target.tolist(), strict=True)
        ]
    return tonight, pending


def order_rows(bulletin: Bulletin) -> Rows:
    """List a bulletin's trades and the weights decided for later closes, the soonest first."""

    def position(row: dict[str, Any]) -> tuple[str, int, str, int]:
        return row["strategy"], row["window"], row["asset"], row["closes"]

    rows = {
        position(row): {**row, "trade": 0.0, "due": "next close"}
        if row["closes"] == 1
        else {**row, "due": "later"}
        for row in bulletin.orders
    }
    for trade in bulletin.trades:
        order = {**trade, "closes": int(trade["due"] == "next close")}
        rows[position(order)] = rows.get(position(order), {"decided": bulletin.as_of}) | order
    return sorted(rows.values(), key=lambda row: row["closes"])


def _every_close(market: Market, quotes: pd.DataFrame) -> Market:
    """With the closes between the rows of a weekly or monthly study, and after its last."""
    quotes = quotes.loc[market.closes[0] :]
    closes = quotes.index.to_numpy().astype("datetime64[D]")
    prices, rows = quotes.to_numpy().copy(), np.searchsorted(closes, market.closes)
    own = ~np.isnan(prices)
    prices[rows] = market.last_prices
    # What has been paid out stays tradable, so that it can be ordered sold.
    own |= np.isnan(market.last_prices)[np.searchsorted(market.closes, closes, side="right") - 1]
    return replace(market, closes=closes, prices=prices, quoted=own, delist_after=None)


def _followed(last: Bulletin, at: dict[str, object], assets: tuple[str, ...]) -> Order | None:
    rows = {row["asset"]: row for row in last.weights if at.items() <= row.items()}
    if not rows:
        return None
    held, weights, trades = (
        np.array([rows.get(asset, {}).get(key) or 0.0 for asset in assets])
        for key in ("held", "weight", "trade")
    )
    due = next(iter(rows.values())).get("due", "now")
    return Order(np.datetime64(last.as_of), held, weights, trades, due)
