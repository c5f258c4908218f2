"""Short ways from a test's prices to a table, a panel or returns."""

import numpy as np

from tailcast.models.market.returns import Returns
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import read_panel
from tailcast.storage.inputs.prices.reading import read


def read_prices(source):
    """Return the prices in some files or a DataFrame by rising date, NaN where missing."""
    return read(Data.parse(prices=source)).prices


def load_panel(data):
    """Return the prices on the study's calendar, and the events of their gaps."""
    panel = read_panel(data)
    return panel.prices, panel.gaps


def to_returns(prices):
    """Return simple returns, NaN where either price is."""
    values = np.ascontiguousarray(prices.to_numpy())
    dates = prices.index.to_numpy().astype("datetime64[D]")
    return Returns(tuple(prices.columns), dates[1:], values[1:] / values[:-1] - 1)
