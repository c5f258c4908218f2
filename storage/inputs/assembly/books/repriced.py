"""A book's repriced positions: fitted to their marks, checked, and settled when they end."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tailcast.models.books.book import Position
from tailcast.models.books.calibration import Calibration
from tailcast.models.books.settlement import settled
from tailcast.models.books.yields import yield_and_duration
from tailcast.models.doubts import Doubt
from tailcast.models.errors import InputError
from tailcast.models.instruments import Instrument, Levels
from tailcast.models.instruments.bond import Bond
from tailcast.models.instruments.forward import Forward
from tailcast.models.instruments.option import Option
from tailcast.models.instruments.priced import currency_worth
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.storage.inputs.assembly.books.contracts import Contracts
from tailcast.storage.inputs.findings import printable, some_of
from tailcast.storage.inputs.positions import PositionReading
from tailcast.storage.inputs.prices.panel import Panel

_RISKLESS_SPREAD = 0.005
"""A bond that yields this much more than its curve is taken to have credit risk."""
_PLAUSIBLE_SPREADS = (-0.03, 0.5)
_FARTHEST_STRIKE = 8
"""A strike that is so many times its underlying's price, or so small a part, is in other units."""
_DURATION = re.compile(r"(?i)(mod|eff)?\w*\.? ?duration")
_DURATION_GAP = 0.06
"""Conventions change a bond's duration by at most this share and a tenth of a year."""


class RepricedPositions:
    """The positions in `instruments`, on every date that has prices.

    `rows` are the numbers of the file's rows, by the date from which each is held. Under a
    backcast they are all the same, and only the last date is that of the marks.
    """

    def __init__(
        self,
        instruments: dict[str, Instrument],
        contracts: Contracts,
        book: PositionReading,
        rows: pd.Series,
        panel: Panel,
    ) -> None:
        self._contracts, self._book, self._rows, self._panel = contracts, book, rows, panel
        needed = {name: None for held in instruments.values() for name in held.factors()}
        for name, held in instruments.items():
            for factor in set(held.factors()) - set(panel.prices):
                raise InputError(f"{self._introduce(name)}, and there are no prices for {factor!r}")
        history = panel.on_every_date(list(needed)).ffill()
        self.index = history.index
        self._dates = history.index.to_numpy().astype("datetime64[D]")
        indices = {name: series.to_numpy() for name, series in history.items()}
        self._levels = panel.factors.pricing_levels(indices)
        # For each of the `rows`, the date whose levels it has; and for each date, its row.
        self._listed = np.maximum(history.index.searchsorted(rows.index, "right") - 1, 0)
        self._row = np.maximum(rows.index.searchsorted(history.index, "right") - 1, 0)
        self._has_begun = history.index >= rows.index[0]
        self._positions = {name: self._position(name, held) for name, held in instruments.items()}

    @property
    def listed_marks(self) -> pd.DataFrame:
        """Each one's price in the base currency, on those of the `rows` that need one."""
        marks = {name: position.marks[self._listed] for name, position in self._positions.items()}
        return pd.DataFrame(marks, self._rows.index)

    def at_closes(self, units: pd.DataFrame) -> tuple[dict[str, Position], Floats]:
        """Return the positions at each close, and the cash that they have brought.

        `units` are their quantities on each of the `rows`.
        """
        closes = self.index.get_indexer(self._panel.prices.index)
        positions, cash = {}, np.zeros(closes.size)
        for name, position in self._positions.items():
            quantities = np.where(self._has_begun, units[name].to_numpy(float)[self._row], np.nan)
            levels = {factor: self._levels[factor] for factor in position.instrument.factors()}
            held, paid = settled(
                replace(position, quantities=quantities),
                levels,
                self._dates,
                self._listed[self._row],
            )
            positions[name] = Position(
                held.instrument,
                held.quantities[closes],
                held.marks[closes],
                held.calibration.at(closes),
            )
            cash = cash + paid[closes]
        return positions, cash

    def doubts(self, portfolio: str) -> list[Doubt]:
        """Return the doubts about what the book holds at the last close."""
        last = np.array([self._dates.size - 1])
        without_spread, odd_marks, odd_strikes, odd_durations, odd_rates = [], [], [], [], []
        for name, position in self._positions.items():
            held, spreads = position.instrument, position.calibration.spreads
            has_ended = held.last_day is not None and held.last_day <= self._dates[-1]
            if has_ended or not self._amounts(name)[-1]:
                continue
            if isinstance(held, Bond):
                spread = 0.0 if spreads is None else spreads[-1]
                is_government = self._contracts.terms[name].get("is_government")
                is_risky = spread > _RISKLESS_SPREAD if is_government is None else not is_government
                without_spread += [name] * bool(is_risky and held.spread is None)
                odd_marks += [name] * (not _PLAUSIBLE_SPREADS[0] < spread < _PLAUSIBLE_SPREADS[1])
                odd_durations += [name] * self._misses_its_duration(name, held)
            elif isinstance(held, Option) and spreads is None:
                levels = position.calibration.applied(self._at(held, last), last)
                strike = held.strike * currency_worth(held.exchange_rate, levels).item()
                ratio = abs(levels[held.underlying].item()) / strike
                odd_strikes += [name] * (not 1 / _FARTHEST_STRIKE < ratio < _FARTHEST_STRIKE)
            elif isinstance(held, Forward):
                levels = position.calibration.applied(self._at(held, last), last)
                odd_rates += [name] * held.has_odd_rates(levels, self._dates[last])
        cases = [
            (
                "no-spread",
                without_spread,
                "credit risk is left out of {}, for want of a series of spreads",
                'Name one of data.spreads in a column called spread, or give "*" there. '
                "`is_government` in the book's `terms` says that a bond needs none.",
            ),
            (
                "value-mismatch",
                odd_marks,
                "the prices of {} give yields far from the curve",
                "Give clean prices in percent of the face value, and check the coupon.",
            ),
            (
                "value-mismatch",
                odd_durations,
                "the durations of {} differ from those that the file states",
                "If a bond is called or starts to float before its maturity, give that day as its "
                "`expiry` in the book's `terms`.",
            ),
            (
                "value-mismatch",
                odd_strikes,
                "the strikes of {} are far from the underlying's price",
                "Check their units and the underlying, or give the options' prices.",
            ),
            (
                "value-mismatch",
                odd_rates,
                "the strikes or prices of {} are far from the exchange rate",
                "Give the units of the line's currency for one of the currency bought.",
            ),
        ]
        return [
            Doubt(
                kind,
                printable(f"In {portfolio}, {cause.format(some_of(names))}."),
                remedy,
                portfolio=portfolio,
            )
            for kind, names, cause, remedy in cases
            if names
        ]

    def _misses_its_duration(self, name: str, bond: Bond) -> bool:
        """Return whether its line states durations, and its terms give none of them."""
        cells = self._book.instruments[name].cells.items()
        texts = [text.replace(",", ".") for label, text in cells if _DURATION.fullmatch(label)]
        stated = [years for years in pd.to_numeric(texts, errors="coerce") if years > 0]
        if not stated or bond.omits_call:
            return False
        day = self._listed[-1:]
        levels = self._positions[name].calibration.applied(self._at(bond, day), day)
        _, duration = yield_and_duration(bond, levels, self._dates[day])
        return not np.isclose(duration, stated, rtol=_DURATION_GAP, atol=0.1).any()

    def _position(self, name: str, instrument: Instrument) -> Position:
        """Calibrate and mark a position, whose quantities are those of the file for now."""
        amounts = self._amounts(name)
        is_held = (amounts[self._row] != 0) & self._has_begun
        # A sale is valued on the day after the last that it was held, and a trade on the last.
        is_marked = is_held | np.append(False, is_held[:-1])
        is_marked[self._listed[amounts != 0]] = True
        marked = np.flatnonzero(is_marked)
        if marked.size:
            instrument = instrument.held_from(self._dates[marked[0]].item())
        self._check_alive(name, instrument, amounts)
        self._check_levels(name, instrument, marked)
        calibration = Calibration(quote_ratios=self._quote_ratios(instrument))
        calibration = replace(calibration, spreads=self._spreads(name, instrument, calibration))
        marks = np.full(self._dates.size, np.nan)
        if instrument.last_day is None or instrument.last_day > self._dates[-1]:
            marked = np.union1d(marked, [self._dates.size - 1]).astype(np.intp)
        if marked.size:
            levels = calibration.applied(self._at(instrument, marked), marked)
            marks[marked] = instrument.value(levels, self._dates[marked]) / instrument.contract_size
        return Position(instrument, amounts[self._row], marks, calibration)

    def _spreads(self, name: str, held: Instrument, calibration: Calibration) -> Floats | None:
        """Return the spread that the latest mark sets on each date, and 0 before the first."""
        if held.is_margined:
            return None
        is_backcast = self._rows.size > 1 and self._rows.iloc[0] == self._rows.iloc[-1]
        marks = self._marks(name, held)
        if marks.empty:
            return None
        marks = marks.tail(1) if is_backcast else marks
        if marks.index[0] < self.index[0]:
            raise InputError(
                f"{self._introduce(name)}, and its price is of {marks.index[0]:%Y-%m-%d}, "
                "before the market's first date; move data.start back, or leave the price empty"
            )
        days = self.index.searchsorted(marks.index, "right") - 1
        levels = calibration.applied(self._at(held, days), days)
        try:
            found = held.mark_spread(marks.to_numpy(float), levels, self._dates[days])
        except InputError as error:
            raise InputError(f"{self._introduce(name)}: {error}") from None
        spreads = pd.Series(found, marks.index).reindex(self.index, method="ffill")
        return np.asarray((spreads.bfill() if is_backcast else spreads.fillna(0)).to_numpy())

    def _marks(self, name: str, held: Instrument) -> pd.Series:
        """Return its marks by date: the book's, and its own prices while a line has none.

        Such a line starts from the last price before it.
        """
        is_held = self._amounts(name) != 0
        stated = self._book.marks[name].iloc[self._rows.to_numpy()].set_axis(self._rows.index)
        marks, is_open = stated[is_held].dropna(), is_held & stated.isna().to_numpy()
        if name in self._panel.quotes:
            quotes = self._panel.quotes[name].reindex(self.index)
            has_levels = np.isfinite([self._levels[factor] for factor in held.factors()]).all(0)
            days = np.flatnonzero(quotes.notna() & has_levels)
            is_used = is_open[self._row[days]] & (self.index[days] >= self._rows.index[0])
            latest = days.searchsorted(self._listed[is_open], "right") - 1
            is_used[latest[latest >= 0]] = True
            marks = marks.combine_first(quotes.iloc[days[is_used]])
        return marks * self._contracts.quote_unit(name)

    def _quote_ratios(self, instrument: Instrument) -> dict[str, Floats]:
        """Return the quoted prices over the adjusted ones, for the factors where they differ.

        A contract is adjusted for a split after its line's date, so it keeps that date's shares.
        """
        actions = self._panel.actions
        changed = {*actions.dividend_factors, *(split.asset for split in actions.splits)}
        if not (names := [name for name in instrument.factors() if name in changed]):
            return {}
        dates = self._book.amounts.index[self._rows] if self._book.dated else self.index[-1:]
        shares = actions.on_basis(pd.DataFrame(1.0, dates, names)).to_numpy()
        ratios = actions.without_dividends(pd.DataFrame(1.0, self.index, names))
        ratios *= shares[self._row] if self._book.dated else shares
        return {name: ratios[name].to_numpy() for name in names}

    def _check_alive(self, name: str, instrument: Instrument, amounts: Floats) -> None:
        if instrument.last_day is None or not amounts.any():
            return
        row, book = self._rows.iloc[np.flatnonzero(amounts)[-1]], self._book
        listed = (book.amounts.index[row] if book.dated else self.index[-1]).date()
        if instrument.last_day < listed:
            when = "the line's date" if book.dated else "the last close"
            raise InputError(
                f"{self._introduce(name)}, and ended on {instrument.last_day}, before {when}, "
                f"{listed}; remove the line or mend its date"
                + ". positions.date gives a snapshot its date"
                * (not book.dated)
            )

    def _check_levels(self, name: str, instrument: Instrument, days: Indices) -> None:
        for factor, levels in self._at(instrument, days).items():
            if np.isnan(levels).any():
                raise InputError(
                    f"{self._introduce(name)}, and is held on {self._dates[days[0]]}, before "
                    f"{factor} begins; give its earlier values, or set data.start. If it is one "
                    "maturity of several, you can leave its column out"
                )

    def _amounts(self, name: str) -> Floats:
        return np.asarray(self._book.amounts[name].to_numpy(float)[self._rows.to_numpy()])

    def _at(self, instrument: Instrument, days: Indices) -> Levels:
        return {name: self._levels[name][days] for name in instrument.factors()}

    def _introduce(self, name: str) -> str:
        return self._book.instruments[name].introduce(name)
