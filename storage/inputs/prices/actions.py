"""Declared splits: reading `data.actions`, and putting prices and share counts on one basis.

The basis is that of each asset's last price, so today's prices and share counts stay as they are.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError, unknown
from tailcast.models.specs.table_file import TableFile
from tailcast.storage.inputs.prices.checks.moves import Move, large_moves, usual_move
from tailcast.storage.inputs.tables.columns import Columns, read_columns
from tailcast.storage.inputs.tables.values.words import fold, role_of, unescaped

KEY = "data.actions"
HEADER = "date,asset,split"
_PAYMENTS = ("dividend", "payout")
_RATIO = re.compile(r"(?i)(\d+(?:\.\d+)?)\s*(?::|/|-?\s*for\s*-?)\s*([1-9]\d*(?:\.\d+)?)")
_LEAST_REMAINDER = 0.15
_MOST_CONFIRMATIONS = 20
"""The most splits of 1 that an asset may have for them to confirm its moves.

More are a vendor's mark for an ordinary day, and confirm nothing.
"""
_CLEAR_SIGMAS = 6
"""The size, in usual moves, from which a split shows clearly in unadjusted prices."""


@dataclass(frozen=True)
class Split:
    """A declared split of one asset's shares.

    From `date` on, each share of `asset` is `ratio` shares. A ratio of 1 confirms a move.
    """

    asset: str
    date: pd.Timestamp
    ratio: float
    line: str

    def falls_on(self, move: Move) -> bool:
        return self.asset == move.asset and move.since < f"{self.date:%Y-%m-%d}" <= move.date


@dataclass(frozen=True)
class Actions:
    """The declared `splits`. Once applied, `last_prices` has the date of each asset's basis."""

    splits: Sequence[Split] = ()
    last_prices: dict[str, pd.Timestamp] = field(default_factory=dict)

    def confirms(self, move: Move) -> bool:
        """Whether a line with a split of 1 says that the move is real."""
        return any(split.ratio == 1 and split.falls_on(move) for split in self.splits)

    def remainders(self, prices: pd.DataFrame) -> list[Move]:
        """Find the large moves that are left on the days of splits, as by a wrong ratio."""
        moves = large_moves(prices.filter(list(self.last_prices)), least_jump=_LEAST_REMAINDER)
        return [move for move in moves if any(split.falls_on(move) for split in self.splits)]

    def applied(
        self, prices: pd.DataFrame, adjusted: Collection[str], end: pd.Timestamp
    ) -> tuple[pd.DataFrame, Self]:
        """Divide the prices before each split by its ratio, unless they already allow for it.

        `adjusted` are the assets whose prices are said to. Splits after `end` have not happened.
        """
        if not self.splits:
            return prices, self
        result, last_prices = prices.copy(), {}
        for split in self.splits:
            if split.asset not in prices or split.ratio == 1:
                continue
            quotes = prices[split.asset].loc[:end].dropna()
            if quotes.empty:
                continue
            last_prices[split.asset] = quotes.index[-1]
            is_inside = quotes.index[0] < split.date <= quotes.index[-1]
            if is_inside and _shows_in(quotes, split, split.asset in adjusted):
                result.loc[result.index < split.date, split.asset] /= split.ratio
        return result, replace(self, last_prices=last_prices)

    def on_basis(self, shares: pd.DataFrame) -> pd.DataFrame:
        """Restate share counts, by the date on which they were held, in the prices' shares."""
        factors = pd.DataFrame(1.0, shares.index, shares.columns)
        for split in self.splits:
            if split.asset in shares and split.asset in self.last_prices:
                in_prices = split.date <= self.last_prices[split.asset]
                in_counts = shares.index >= split.date
                factors[split.asset] *= split.ratio ** (float(in_prices) - in_counts)
        return shares * factors


def read_actions(spec: TableFile | None, assets: Collection[str]) -> Actions:
    """Read the splits declared under `data.actions`.

    `assets` are the names in the price files. A vendor's list may cover others too.
    """
    if spec is None:
        return Actions()
    table = read_columns(spec, KEY)
    date, asset, split = _columns(table)
    _refuse_payments(table)
    splits: dict[tuple[str, pd.Timestamp], Split] = {}
    names, ratios = table.texts(asset), _ratios(table, split)
    ones = Counter(name for name, ratio in zip(names, ratios, strict=True) if ratio == 1)
    lines = zip(table.dates(date), names, ratios, strict=True)
    folded = {name.casefold() for name in assets}
    for row, (day, written, ratio) in enumerate(lines):
        name, where = unescaped(written), table.where(row)
        if name not in assets and name.casefold() in folded:
            raise InputError(f"{where}: {unknown('asset', name, assets)}")
        if np.isnan(ratio) or (ratio == 1 and ones[written] > _MOST_CONFIRMATIONS):
            continue
        if ratio <= 0:
            raise InputError(f"{where}: a split is the new shares for each old one, not {ratio:g}")
        declared = Split(name, pd.Timestamp(day), float(ratio), where)
        if (first := splits.setdefault((name, declared.date), declared)).ratio != declared.ratio:
            raise InputError(
                f"{where}: {first.line} has another split of {name} that day; keep one"
            )
    return Actions(tuple(splits.values()))


def _columns(table: Columns) -> tuple[str, str, str]:
    labels = table.labels
    date = table.date_column() or next((label for label in labels if "date" in fold(label)), None)
    asset = next((label for label in labels if role_of(label) == "asset"), None)
    split = next((label for label in labels if fold(label) == "split"), None)
    if date is None or asset is None or split is None:
        raise InputError(
            f"{table.origin}: {KEY} needs the columns {HEADER}, but has {', '.join(labels)}"
        )
    return date, asset, split


def _ratios(table: Columns, label: str) -> np.ndarray:
    """Read splits that are written as numbers, or like 4:1 or 1-for-10."""
    pairs = [_RATIO.fullmatch(text) for text in table.texts(label)]
    ratios = np.array([float(pair[1]) / float(pair[2]) if pair else np.nan for pair in pairs])
    if (is_plain := np.isnan(ratios)).any():
        ratios[is_plain] = table.only(is_plain).numbers(label).values
    return ratios


def _refuse_payments(table: Columns) -> None:
    for label in (label for label in table.labels if fold(label) in _PAYMENTS):
        paid = np.flatnonzero(np.nan_to_num(table.numbers(label).values))
        if paid.size:
            raise InputError(
                f"{table.where(paid[0])}: a {fold(label)} cannot be applied; empty that column, "
                "and give prices that are adjusted for it"
            )


def _shows_in(quotes: pd.Series, split: Split, said_to_be_adjusted: bool) -> bool:
    """Whether the prices still jump at the split. It must be applied once, and on the right day."""
    if (quotes <= 0).any():  # refused later, with the date
        return False
    moves = np.diff(np.log(quotes.to_numpy()))
    row = int(quotes.index.searchsorted(split.date)) - 1
    expected = -np.log(split.ratio)
    if abs(expected) < _CLEAR_SIGMAS * usual_move(moves, row):
        return not said_to_be_adjusted
    share_seen = moves[row] / expected
    if share_seen > 0.5:
        return True
    if said_to_be_adjusted and share_seen > -0.5:
        return False
    raise InputError(
        f"{split.line}: a split of {split.ratio:g} would take {split.asset} from "
        f"{quotes.iloc[row]:g} to about {quotes.iloc[row] / split.ratio:g} on "
        f"{quotes.index[row + 1]:%Y-%m-%d}, but its price is {quotes.iloc[row + 1]:g}. Give the "
        "first date at the new price, and the new shares for each old one. If the prices already "
        "allow for the split, set data.adjusted to true"
    )
