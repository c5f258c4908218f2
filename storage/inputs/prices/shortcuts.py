"""Short ways from prices to a table, a panel or returns, which scripts for 0.2.0 may import."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tailcast.models.events import Event
from tailcast.models.market.returns import Returns
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import read_panel
from tailcast.storage.inputs.prices.reading import read


def read_prices(source: Sequence[str | os.PathLike[str]] | pd.DataFrame) -> pd.DataFrame:
    """Prices by rising date, NaN where missing. Several files are joined on all their dates."""
    return read(Data.parse(prices=source)).prices


def load_panel(data: Data) -> tuple[pd.DataFrame, list[Event]]:
    panel = read_panel(data)
    return panel.prices, panel.gaps


def to_returns(prices: pd.DataFrame) -> Returns:
    """Simple returns, NaN where either price is."""
    values = np.ascontiguousarray(prices.to_numpy())
    dates = prices.index.to_numpy().astype("datetime64[D]")
    return Returns(tuple(prices.columns), dates[1:], values[1:] / values[:-1] - 1)
