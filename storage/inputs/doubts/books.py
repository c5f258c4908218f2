"""Doubts about a file of positions: whether its latest book is tonight's, and is there once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tailcast.models.doubts import Doubt
from tailcast.models.portfolio.book_spec import BookSpec
from tailcast.models.study import Study
from tailcast.storage.inputs.positions import PositionReading
from tailcast.storage.inputs.prices.actions import Actions
from tailcast.storage.inputs.prices.panel import Panel

_RECENT_DATES = 20
"""So many of a file's last dates show how often it is sent."""


def book_doubts(name: str, book: PositionReading, study: Study, panel: Panel) -> Iterator[Doubt]:
    """The doubts about the book `name`, which has a date on or before the last close."""
    closes, last_quote = panel.prices.index, panel.quotes.index[-1]
    dates, key = book.amounts.index, f"strategies.{name}.positions"
    used = dates[dates <= closes[-1]] if len(dates) > 1 else dates
    if used[-1:].isin(book.repeated_days).any():
        lines = f"The lines of {used[-1]:%Y-%m-%d}" if book.dated else "The lines"
        yield Doubt(
            "repeated-day",
            f"{lines} in {book.origin} seem to have been sent twice, and are added up.",
            "Remove one copy. If they are separate lots, add each asset's up on one line.",
            portfolio=name,
        )
    if not book.dated:
        return
    if len(dates) > 1 and dates[-1] > last_quote and not study.data.end:
        yield Doubt(
            "stale-price",
            f"{name} has positions of {dates[-1]:%Y-%m-%d}, but the prices end on "
            f"{last_quote:%Y-%m-%d}, so its figures are those of {used[-1]:%Y-%m-%d}'s positions.",
            "Supply the newer prices, or set data.end.",
            portfolio=name,
        )
    age = int((closes > used[-1]).sum())
    if age > _allowed_age(used, name, study, closes):
        yield Doubt(
            "stale-book",
            f"The latest positions of {name} are of {used[-1]:%Y-%m-%d}, {age:,} "
            f"row{'s' * (age != 1)} before the last prices.",
            f"Add those of {closes[-1]:%Y-%m-%d}. If they hold until the next are given, set "
            f"{key}.stale_after to a number of rows or to never.",
            portfolio=name,
        )
    if book.unit == "shares":
        yield from _unsplit_counts(name, book.amounts.loc[used], panel.actions)
    # The positions have been carried through every move since, however long before the window.
    for doubt in panel.doubts:
        if doubt.kind == "split" and doubt.date > f"{used[-1]:%Y-%m-%d}":
            yield replace(doubt, portfolio=name, date="")


def _unsplit_counts(name: str, shares: pd.DataFrame, actions: Actions) -> Iterator[Doubt]:
    """A custodian's file can lag behind a split, and go on giving the old number of shares."""
    for split in actions.splits:
        if split.ratio == 1 or split.asset not in shares or shares.index[-1] < split.date:
            continue
        before = shares.loc[shares.index < split.date, split.asset]
        if len(before) and (count := before.iloc[-1]) and count == shares[split.asset].iloc[-1]:
            yield Doubt(
                "split",
                f"{name} has {count:,.10g} shares of {split.asset} both before and after its split "
                f"of {split.date:%Y-%m-%d}.",
                "Give each date's shares as they were held on that date.",
                portfolio=name,
            )


def _allowed_age(
    dates: pd.DatetimeIndex, name: str, study: Study, closes: pd.DatetimeIndex
) -> float:
    """The rows by which the latest positions may lag: until the file's next date is due."""
    book = study.strategies[name]
    assert isinstance(book, BookSpec)
    positions = book.positions
    if positions.stale_after is not None:
        return np.inf if positions.stale_after == "never" else positions.stale_after
    if len(dates) == 1:
        # In a study of the past, a lone book from over a window ago was bought and held.
        is_held = study.data.end and (closes > dates[0]).sum() >= min(study.windows)
        return np.inf if is_held else 0
    steps = np.diff(closes.searchsorted(dates[-_RECENT_DATES:], "right"))
    usual = int(np.median(steps))
    # Months differ in length, so a longer step counts too if it is not far from the usual one.
    return max(int(steps[steps <= 1.2 * usual + 0.5].max()) - 1, 0)
