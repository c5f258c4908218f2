"""The bond books of `instrument_books`, when their curve is modelled together with 30 stocks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.scoreboard import instrument_books
from benchmarks.scoreboard.instrument_books import BOND_DESKS, Desk, targets

__all__ = ["play", "targets"]

_STOCKS, _STRIDE = 30, 11


def play(folder: Path, half: str) -> pd.DataFrame:
    """Score one half, and print its tables."""
    return instrument_books.play(folder, half, [_with_stocks(desk) for desk in BOND_DESKS])


def _with_stocks(desk: Desk) -> Desk:
    def data(folder: Path) -> dict[str, Any]:
        prices = folder / "us_wide.csv.gz"
        names = pd.read_csv(prices, index_col=0, nrows=0).columns[::_STRIDE][:_STOCKS]
        return desk.data(folder) | {"prices": prices, "assets": list(names), "adjusted": True}

    return replace(desk, data=data)
