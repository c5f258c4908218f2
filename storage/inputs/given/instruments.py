"""Refusing the options, bonds, futures and forwards that a linear book would measure wrongly."""

import json

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.portfolio.book import ANY_OTHER
from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.storage.inputs.books.descriptions import MARGINED, OPTIONS
from tailcast.storage.inputs.books.instruments import InstrumentLine, remedy_without_prices
from tailcast.storage.inputs.findings import some_of
from tailcast.storage.inputs.given.currencies import Exchange
from tailcast.storage.inputs.positions import PositionReading

MISMATCH = 1.25
"""The factor by which quantity times price may differ from a file's own value."""


class InstrumentChecks:
    """Checks that a study can measure a book's instruments. `prices` are in the base currency."""

    def __init__(
        self,
        key: str,
        strategy: BookSpec,
        book: PositionReading,
        prices: pd.DataFrame,
        exchange: Exchange,
    ) -> None:
        self._key, self._strategy, self._book = key, strategy, book
        self._prices, self._exchange = prices, exchange
        self._instruments = {
            name: InstrumentLine(
                "future", book.origin, f"{key}.multipliers gives its contract size"
            )
            for name, multiplier in strategy.multipliers.items()
            if multiplier > 1 and name in book.amounts and name not in book.stocks
        } | book.instruments

    @property
    def margined(self) -> list[str]:
        """The positions that cost nothing to enter, and so add nothing to the net value."""
        return [name for name, held in self._instruments.items() if held.kind in MARGINED]

    def refuse_unmeasurable(self, since: pd.Timestamp) -> None:
        """Raise if an instrument held on or after the book of `since` would give a wrong figure."""
        faults = {
            name: fault
            for name, held in self._instruments.items()
            if not held.day < since and (fault := self._fault(name, held))
        }
        if faults:
            first, *others = faults
            more = f". Also refused: {some_of([*map(repr, others)])}" if others else ""
            raise InputError(f"{self._instruments[first].introduce(first)}, {faults[first]}{more}")

    def _fault(self, name: str, held: InstrumentLine) -> str:
        """Return the cause and the remedy, or "" if the position is measured rightly."""
        proxies, is_priced = self._strategy.proxies, name in self._prices
        proxy = proxies.get(name, proxies.get(ANY_OTHER))
        if not is_priced and proxy is None and {name, ANY_OTHER} & set(proxies):
            return ""
        needs_proxy = not is_priced or (proxy and self._prices[name].isna().any())
        if needs_proxy and not (name in proxies and held.kind in ("bond", "future")):
            return self._unpriced(name, held)
        if held.kind in MARGINED:
            followed = name if is_priced or proxy is None else proxy.asset
            if fault := self._foreign(followed):
                return fault
            if not held.is_notional and not (is_priced and self._book.unit == "shares"):
                return (
                    "and the file does not give its exposure: such a line's market value or weight "
                    "may be only its gain so far. Give the exposure in a column called notional, "
                    "or give the number of contracts, with prices and a multiplier"
                )
        return self._unsized(name, held) if is_priced and self._book.unit == "shares" else ""

    def _unpriced(self, name: str, held: InstrumentLine) -> str:
        proxies, quoted = self._strategy.proxies, json.dumps(name, ensure_ascii=False)
        cause = f"and has {'too few' if name in self._prices else 'no'} prices of its own"
        if name in proxies:
            cause += "; a proxy is linear in another price, which this is not"
        elif ANY_OTHER in proxies:
            cause += '; the proxy "*" stands only for stocks and funds'
        remedy = remedy_without_prices(name, held.kind, f"{self._key}.")
        is_free = held.listed_as in self._prices and held.listed_as not in self._book.amounts
        if is_free and name == f"{held.listed_as} {held.kind}":
            remedy += (
                f". If the prices of {held.listed_as!r} are its own, and not its issuer's or "
                f"underlying's, set {self._key}.positions.identifiers to "
                f"{{{quoted}: {json.dumps(held.listed_as, ensure_ascii=False)}}}"
            )
        if held.kind in ("bond", "future"):
            remedy += ". If it is a stock or a fund, say so in a column called type"
        return f"{cause}. {remedy}"

    def _foreign(self, asset: str) -> str:
        code = self._exchange.currency_of(asset)
        if code in (None, self._exchange.base):
            return ""
        return (
            f"and its whole notional would be exposed to {code}, where only its gain is. Write it "
            f"as a line of type stock, with a line of {code} cash for minus its notional"
        )

    def _unsized(self, name: str, held: InstrumentLine) -> str:
        """Return the cause and the remedy if the multiplier is missing or looks wrong, or else "".

        A quantity times a price is the position only with the right multiplier.
        """
        if name in self._strategy.multipliers:
            return ""
        given, implied = self._book.multipliers.get(name), self._implied_multiplier(name, held)
        if np.isfinite(implied):
            if 1 / MISMATCH < implied / (given or 1) < MISMATCH:
                return ""
        elif held.kind == "bond":
            if given not in (None, 1):  # brokers write 1 beside a price in percent
                return ""
        elif given or held.kind in ("warrant", "forward"):
            return ""
        elif held.counts_shares and held.kind in OPTIONS and name.endswith(f" {held.kind}"):
            return ""  # no exchange quotes under such a name, so the user made the series
        size = (
            "0.01 for a face value and prices in percent"
            if held.kind == "bond"
            else "the contract size"
        )
        hint = f"; the file's value implies about {implied:.3g}" if np.isfinite(implied) else ""
        return (
            f"and its quantity times its price{' and multiplier' * bool(given)} need not be the "
            f"position{hint}. Check that the prices are its own, and set {self._key}.multipliers "
            f"to {{{json.dumps(name, ensure_ascii=False)}: N}}, where N is {size}, or 1 if each "
            "unit is worth its price"
        )

    def _implied_multiplier(self, name: str, held: InstrumentLine) -> float:
        """Return the file's value over quantity times price, or NaN if that says nothing."""
        if not held.unit_value > 0 or (held.kind in MARGINED and not held.is_notional):
            return np.nan
        book, prices = self._book, self._prices[name]
        prices = (prices.loc[: held.day] if book.dated else prices).dropna().tail(1)
        if prices.empty:
            return np.nan
        is_local = book.value_currency == "local"
        code = self._exchange.currency_of(name) if is_local else book.value_currency
        return float((held.unit_value * self._exchange.worth(code, prices.index) / prices).iloc[0])
