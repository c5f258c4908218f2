"""Recognising the bundled sample in a study's prices, whatever its file and columns are called."""

from functools import cache
from importlib import resources

import numpy as np
import pandas as pd

_FEWEST_RETURNS = 20
_SAME_SERIES = 0.99
"""One stock's returns correlate by more, even if rounded or adjusted otherwise; two never do."""


def has_bundled_prices(prices: pd.DataFrame) -> bool:
    """Tell whether any column of `prices` (dates, assets) moves as a bundled stock did.

    Returns are compared between the dates that both have, so a part of the sample, a weekly
    version and another vendor's prices of the same stock are all recognised.
    """
    sample = _sample()
    dates = sample.index.intersection(prices.index)
    bundled, given = (
        table.loc[dates].pct_change(fill_method=None).to_numpy() for table in (sample, prices)
    )
    for returns in given.T:
        known = np.isfinite(returns)
        if known.sum() >= _FEWEST_RETURNS and np.ptp(returns[known]) > 0:
            correlations = np.corrcoef(returns[known], bundled[known], rowvar=False)[0, 1:]
            if correlations.max() > _SAME_SERIES:
                return True
    return False


@cache
def _sample() -> pd.DataFrame:
    with (resources.files("tailcast.data") / "sample_us16.csv").open("rb") as file:
        return pd.read_csv(file, index_col=0, parse_dates=True)
