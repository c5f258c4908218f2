"""The table of forecasts that was read from users' files, as the series that are evaluated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tailcast.models.evaluation.series import ForecastSeries, SeriesKey, is_riskless
from tailcast.storage.inputs.forecasts.checks import SERIES, column, without_risk


def to_series(forecasts: pd.DataFrame) -> Iterator[ForecastSeries]:
    """Split the table from `gather_forecasts` into series.

    Each is on all dates that any model has for its portfolio and level. Days on which nothing was
    at risk lose their outcome, unless the whole series is riskless.
    """
    by_case = forecasts.groupby(["portfolio", "level"])["date"]
    dates_by_case = {case: np.unique(dates) for case, dates in by_case}
    for labels, rows in forecasts.groupby(SERIES, sort=False):
        key = SeriesKey(*labels)
        by_date = rows.set_index("date").reindex(dates_by_case[key.portfolio, key.level])
        realized, var = column(by_date, "realized"), column(by_date, "var")
        if not is_riskless(realized, var):
            realized = np.where(without_risk(by_date), np.nan, realized)
        yield ForecastSeries(
            key,
            realized,
            var,
            es=column(by_date, "es"),
            volatility=column(by_date, "volatility"),
            pit=column(by_date, "pit"),
            is_riskless=is_riskless(realized, var),
            has_own_pnl=True,
        )
